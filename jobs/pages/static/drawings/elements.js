/** Builders of elements. Strings become text nodes, so a name can never become markup. */

const SVG_NAMESPACE = "http://www.w3.org/2000/svg";

/** Below this many pixels of width, a drawing takes its form for phones. */
export const NARROW = 640;

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    element.setAttribute(name, value);
  }
  element.append(...children);
  return element;
}

export function html(tag, attributes, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes, ...children) {
  return filled(document.createElementNS(SVG_NAMESPACE, tag), attributes, children);
}

/** Return an outermost `svg` element in which one unit is one pixel. */
export function picture(width, height, attributes, ...children) {
  return svg("svg", { width, height, viewBox: `0 0 ${width} ${height}`, ...attributes }, ...children);
}

/** Return a link for use inside a picture. Its title is both its tooltip and what a screen reader says. */
export function titledLink(href, title, attributes, ...children) {
  return svg("a", { href, ...attributes }, svg("title", {}, title), ...children);
}

export function clamp(value, least, most) {
  return Math.max(Math.min(value, most), least);
}

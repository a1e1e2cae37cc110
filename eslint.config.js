import js from "@eslint/js";
import globals from "globals";

const MARKUP_FROM_TEXT = "Names come from measurements and from users. Build elements, so that text stays text.";

export default [
  { ignores: ["jobs/pages/static/vendor/"] },
  js.configs.recommended,
  {
    languageOptions: { globals: { ...globals.browser, Plotly: "readonly" } },
    rules: {
      complexity: ["error", 10],
      curly: "error",
      eqeqeq: "error",
      "no-eval": "error",
      "no-nested-ternary": "error",
      "no-restricted-properties": [
        "error",
        { property: "innerHTML", message: MARKUP_FROM_TEXT },
        { property: "insertAdjacentHTML", message: MARKUP_FROM_TEXT },
      ],
      "no-sequences": "error",
      "no-var": "error",
      "one-var": ["error", "never"],
      "prefer-const": "error",
    },
  },
];

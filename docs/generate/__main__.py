from .pages import FOLDER, PAGES

for name, text_of_page in PAGES.items():
    (FOLDER / name).write_text(text_of_page(), "utf-8")

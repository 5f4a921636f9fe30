"""Read a report back, as a reader sees it."""

import base64
from html.parser import HTMLParser
from xml.etree import ElementTree


class Page(HTMLParser):
    """The text of each section, the tags, the lists, the tables and the figures' text."""

    def __init__(self, path):
        super().__init__()
        self.text, self.tags, self.items, self.tables = {None: ""}, [], [], []
        self._section = self._open = None
        self.feed(path.read_text(encoding="utf-8"))
        self.text = {key: " ".join(text.split()) for key, text in self.text.items()}

    def handle_starttag(self, tag, attrs):
        attrs = dict(attrs)
        self.tags.append((tag, attrs))
        if tag == "section":
            self._section = attrs["id"]
            self.text[self._section] = ""
        elif tag == "table":
            self.tables.append([])
        elif tag == "tr":
            self.tables[-1].append([])
        elif tag in ("td", "th", "li", "code"):
            self._open = self.items if tag in ("li", "code") else self.tables[-1][-1]
            self._open.append("")

    def handle_endtag(self, tag):
        if tag in ("td", "th", "li", "code"):
            self._open = None
            self.text[self._section] += " "

    def handle_data(self, data):
        self.text[self._section] += data
        if self._open is not None:
            self._open[-1] += data

    def rows(self, heading):
        """Return the first table that has a heading, as a dict for each row."""
        headings, *rows = next(table for table in self.tables if heading in table[0])
        return [dict(zip(headings, row, strict=True)) for row in rows]

    def line(self, words):
        return next(item for item in self.items if words in item)

    def figures(self):
        """Return the pieces of text in each figure, by its title."""
        found = {}
        for tag, attrs in self.tags:
            if tag == "img":
                picture = ElementTree.fromstring(base64.b64decode(attrs["src"].partition(",")[2]))
                found[attrs["alt"]] = ["".join(x.itertext()) for x in picture.findall(".//{*}text")]
        return found

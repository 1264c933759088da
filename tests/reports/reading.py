"""A report as a reader sees it."""

from xml.etree import ElementTree


def parsed(document):
    """Fails unless every element is closed in order and all text is escaped."""
    body = document[document.index("<body>") : document.index("</html>")]
    return ElementTree.fromstring(body)


def text_of(element):
    return " ".join(" ".join(element.itertext()).split())


def sections(document):
    """The text of each, by its heading; and of the answer and of what was not judged."""
    body = parsed(document)
    found = {one[0].text: " ".join(map(text_of, one[1:])) for one in body if one.tag in ("section", "aside")}
    return found | {"answer": text_of(body.find("p"))}

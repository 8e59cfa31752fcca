"""Making a name fit to be written into a picture, a page or a table."""


def printable(text: str) -> str:
    """Under an ASCII locale, the other bytes of a file's name arrive as surrogates, which UTF-8 lacks."""
    try:
        return text.encode(errors="surrogateescape").decode(errors="replace")
    except UnicodeEncodeError:
        return text.encode(errors="replace").decode()

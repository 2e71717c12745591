"""What MkDocs changes in the pages, which are written to read well as plain Markdown too."""

import re


def on_page_markdown(markdown: str, **_: object) -> str:
    """Turn on the references that are made from the code, and drop the links that lead out of the manual."""
    markdown = re.sub(r"<!-- made from the code\n(.*?)-->", r"\1", markdown, flags=re.DOTALL)
    return re.sub(r"\[([^]]+)\]\(\.\./[^)]*\)", r"\1", markdown)

"""Taking tables out of a report, each with the caption and the notes that it needs alone."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import takewhile

from pdtransport.report.render.document import Block, Heading, Paragraph, Picture, Table


def captioned(blocks: Sequence[Block | Picture]) -> Iterator[Block | Picture]:
    """The blocks, with a caption on every table: its own, its title or its section's heading."""
    heading = ""
    for block in blocks:
        if isinstance(block, Heading):
            heading = block.text
        if isinstance(block, Table):
            block = replace(block, caption=block.caption or block.title or heading)
        yield block


def tables_of(blocks: Sequence[Block]) -> Iterator[Table]:
    """Each table with a caption, and with the paragraphs right below it added to its note."""
    for position, block in enumerate(captioned(blocks)):
        if isinstance(block, Table):
            below = takewhile(lambda later: isinstance(later, Paragraph), blocks[position + 1 :])
            remarks = [later.text for later in below if isinstance(later, Paragraph)]
            yield replace(block, note=" ".join(filter(None, [block.note, *remarks])))

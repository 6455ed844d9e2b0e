"""``pdtransport.report.document``, as the pickles of 0.1.0 name it."""

from pdtransport.report.render.document import Heading, Items, Paragraph, Table

__all__ = ["Heading", "Items", "Paragraph", "Table"]

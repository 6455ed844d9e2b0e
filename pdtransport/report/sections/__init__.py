"""The parts of a summary, as headings, paragraphs and tables without a format."""

"""A summary's blocks as text, Markdown, HTML and LaTeX."""

"""A summary's blocks as text, Markdown, HTML, LaTeX, Word and Excel."""

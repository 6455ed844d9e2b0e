"""The formula language: tokens, precedence, functions and terms. It knows no study."""

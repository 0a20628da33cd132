"""Explain from a trace why a link did what it did in a round."""

"""One Trio task a link. Trio lives here and nowhere below."""

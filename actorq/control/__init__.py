"""Who gets green: a link's view, local rules, central plans, and when to switch."""

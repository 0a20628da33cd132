"""Who says what. Actors here are messages in and messages out, with no Trio."""

"""What a user's code and data consist of, for all who must compare, copy or send them."""

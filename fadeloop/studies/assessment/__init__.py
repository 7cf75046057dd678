"""`fadeloop assess`: the settings that suit a logged link, and whether the log vouches for them."""

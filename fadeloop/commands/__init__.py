"""The subcommands of `fadeloop`. Each imports what it needs when it runs, so all start quickly."""

"""The report: its page, its tables and its folder."""

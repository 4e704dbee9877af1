"""Compiled programs: what each depends on, where they are kept, and what the user hears of them."""

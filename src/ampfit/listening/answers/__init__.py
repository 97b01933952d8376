"""Reading what listeners said, from the page, a form or webMUSHRA. Start at `store`."""

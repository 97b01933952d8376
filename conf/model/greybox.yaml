# Filters and soft clippers, then a tone filter. Knobs move the filters, and the report draws them.
defaults: [family_greybox, _self_]

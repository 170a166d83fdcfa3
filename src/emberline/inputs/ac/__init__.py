"""A case's voltage limits, reactive power, charging and shunts, which only the AC check reads."""

from spinlab.core.checks import near_miss as near_miss  # FORWARD

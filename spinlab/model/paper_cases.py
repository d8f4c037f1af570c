from spinlab.studies.paper_exhibits import PAPER_CASES as PAPER_CASES  # FORWARD

from spinlab.studies.sweeps import spin2_diagram as spin2_diagram  # FORWARD

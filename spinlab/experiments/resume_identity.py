import json

from spinlab.experiments.record import attributes_of


def identity_of(experiment, settings, call):  # type: ignore
    return json.loads(attributes_of(experiment, settings, call)["identity"])

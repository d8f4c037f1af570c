from spinlab.core.problem import Observables as Observables  # FORWARD
from spinlab.core.problem import energies_and_force as evaluate  # FORWARD  # noqa
from spinlab.core.problem import observables_of as measure  # FORWARD  # noqa

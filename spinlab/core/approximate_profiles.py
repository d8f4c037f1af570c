from spinlab.core.initial_guess import approximate_amplitude as approximate_amplitude  # FORWARD
from spinlab.core.initial_guess import oscillator as oscillator  # FORWARD
from spinlab.core.initial_guess import thomas_fermi as thomas_fermi  # FORWARD
from spinlab.core.initial_guess import thomas_fermi_mu as thomas_fermi_mu  # FORWARD
from spinlab.core.initial_guess import zero_point_energies as zero_point_energies  # FORWARD

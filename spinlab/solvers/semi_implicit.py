from spinlab.solvers.marching import SpinOneSplitting as SpinOneSplitting  # FORWARD
from spinlab.solvers.marching import Splitting as Splitting  # FORWARD
from spinlab.solvers.marching import splitting_for as splitting_for  # FORWARD

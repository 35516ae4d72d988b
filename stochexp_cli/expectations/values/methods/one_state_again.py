"""One state again, on far finer meshes, where no quicker method has reached the tolerance."""

from stochexp_cli.expectations.values.methods.one_state import OneState


class PatientOneState(OneState):
    rank = 65
    is_patient = True


METHOD = PatientOneState()

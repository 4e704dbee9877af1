"""A day of the low orbit in a 70x70 field with Sun and Moon: state and STM, against satkit and Orekit."""

from validation.benchmarks import harness, leo


def run():
    model = leo.in_field(70)
    ours, reference, first = harness.tuned_with_stm(model)
    from validation.benchmarks import satkit_runs

    yield (
        harness.against("satkit", ours, reference, *satkit_runs.methods_and_reference(leo.STATE, 70), 7)
        | first
    )
    with leo.orekit() as orekit:
        field = model.forces["gravity"]
        start = orekit.orbit(leo.STATE, orekit.date(leo.EPOCH), float(field.mu))
        forces = [orekit.harmonics(field), *orekit.third_bodies("Sun", "Moon")]
        methods, tight = orekit.stm_methods_and_reference(start, leo.MASS, forces)
        yield (
            harness.against("Orekit", ours, reference, [harness.Method(*one) for one in methods], tight, 5)
            | first
        )

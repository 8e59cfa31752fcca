"""The arithmetic of `usct plan`, on made-up costs and on a small scan."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pytest
from bath import WATER, ball_times
from lumps import scan_of_lumps, task_for
from wave_scans import SMALL, ball_scan

from usct_mpi import InputError, Scan, reconstruct
from usct_mpi.core.arrays import multi_row, ring
from usct_mpi.core.settings import Settings
from usct_mpi.imaging.rays.picks import read_picks
from usct_mpi.imaging.rays.setup import ray_setup
from usct_mpi.parallel.memory import BASE_BYTES
from usct_mpi.run.planning.cost import BANDWIDTH, LATENCY, Demand, Work
from usct_mpi.run.planning.maps import WithRerun
from usct_mpi.run.planning.object_size import ObjectSize, object_size
from usct_mpi.run.planning.plan import START_SECONDS, Plan
from usct_mpi.run.planning.rays import RayCost
from usct_mpi.run.planning.waves import WaveCost
from usct_mpi.simulation.fields import incident_fields


@dataclass
class EightBatches:
    """Each takes 100 s, and 1 GB is shared among the ranks."""

    result_bytes = 1e6

    def demand(self, ranks, allowed):
        return Demand([Work(8, 100.0)], 1e9 / ranks, 1e9 / ranks)


def plan_of(slices=1, **settings):
    return Plan([EightBatches()], slices, cores=4, node_memory=1e10, **settings)


def test_the_busiest_rank_sets_the_time_and_one_rank_sends_nothing():
    work = Work(pieces=10, each=2.0, serial=3.0, collectives=1e5, moved=1e10)
    assert work.seconds(1) == 23
    assert work.seconds(4) == pytest.approx(3 * 2 + 3 + 1e5 * 2 * LATENCY + 0.75e10 / BANDWIDTH)


def test_a_stack_takes_as_long_as_its_fullest_group_which_keeps_its_finished_slices():
    prediction = plan_of(slices=7, groups=3).on(7)
    assert prediction.seconds == START_SECONDS + 3 * 400
    assert prediction.memory == BASE_BYTES + 2e6 + 0.5e9


def test_ranks_that_would_have_no_batch_are_not_recommended():
    assert plan_of().recommended().ranks == 8
    best = plan_of(slices=60).recommended()
    assert (best.ranks, best.groups) == (480, 60)


def test_the_uncertainty_costs_time_but_no_memory():
    once, twice = EightBatches().demand(2, 1e9), WithRerun(EightBatches()).demand(2, 1e9)
    assert 1.5 < twice.seconds(2) / once.seconds(2) < 2 and twice.peak_bytes == once.peak_bytes


def test_ranks_share_the_memory_of_their_node():
    assert [plan_of().on(ranks).allowed for ranks in (1, 2, 4, 64)] == [1e10, 5e9, 2.5e9, 2.5e9]


def test_memory_outranks_efficiency():
    assert plan_of(memory=BASE_BYTES + 2e7).recommended().ranks == 64
    with pytest.raises(InputError, match="on any number of ranks"):
        plan_of(memory=BASE_BYTES).recommended()


def test_the_rays_take_the_bytes_predicted_and_are_traced_again_where_they_do_not_fit():
    task = task_for(scan_of_lumps(), method="gauss-newton", prior="tv", spacing=1.5e-3)
    with ray_setup(task, read_picks(task)) as setup:
        actual = sum(rays.nbytes for *_, rays in setup.model.matrix.trace(setup.start))
    cost = RayCost(task)
    roomy = cost.demand(1, np.inf)
    assert roomy.peak_bytes - roomy.least_bytes == pytest.approx(actual, rel=0.1)
    assert not roomy.retraces_rays

    allowed = roomy.least_bytes + 0.6 * actual
    tight = cost.demand(1, allowed)
    assert tight.retraces_rays and tight.peak_bytes == pytest.approx(allowed)
    assert tight.seconds(1) > roomy.seconds(1)
    assert not cost.demand(2, allowed).retraces_rays


@pytest.mark.parametrize("method", ["fwi", "dbim", "csi"])
def test_waves_need_less_memory_on_more_ranks_and_keep_within_what_is_allowed(method):
    scan = ball_scan()
    cost = WaveCost(scan, Settings(method=method, **SMALL), ObjectSize())
    alone = cost.demand(1, np.inf)
    assert cost.demand(3, np.inf).peak_bytes < alone.peak_bytes
    assert cost.demand(1, 0).peak_bytes == alone.least_bytes < alone.peak_bytes


def large_scan():
    """Rows of elements around a field of view of 85 wavelengths, with the fields of water."""
    receivers = multi_row(64, 0.11, 8, 0.012)
    scan, frequencies = Scan(receivers[::29], receivers, water_speed=1500.0), np.array([200e3, 400e3, 800e3])
    return replace(scan, frequencies=frequencies, fields=incident_fields(scan, frequencies, 1500.0))


def test_a_job_that_cannot_fit_is_refused_at_once_and_each_flag_that_it_is_told_makes_it_fit():
    scan, settings = large_scan(), Settings(method="fwi", extent=0.16, memory=3e9)
    with pytest.raises(InputError, match=r"marched fwi up to 800 kHz .* would fit with") as refused:
        reconstruct(scan, **settings.model_dump())
    ranks, *values = re.search(
        r"(\d+) ranks, or --max-frequency (\w+), or --extent (\w+) .* --memory ([\w.]+)", str(refused.value)
    ).groups()

    def fits(ranks=1, **change):
        changed = Settings(**settings.model_dump() | change)
        return BASE_BYTES + WaveCost(scan, changed, ObjectSize()).bytes(ranks, 0)[0] <= changed.memory

    assert fits(int(ranks))
    assert not fits(int(ranks) // 2)
    assert all(
        fits(**{name: value})
        for name, value in zip(("max_frequency", "extent", "memory"), values, strict=True)
    )


def test_marches_are_shared_out_one_by_one():
    demand = WaveCost(large_scan(), Settings(method="fwi", extent=0.16), ObjectSize(), 20_000).demand(
        1, np.inf
    )
    pieces = [work.pieces for work in demand.work if work.pieces and work.serial]
    assert len(pieces) == 3
    assert 18 < min(pieces) <= max(pieces) <= 8 * 18


def test_the_object_s_width_is_read_from_times_and_from_fields():
    points = ring(96, 0.11)
    times = Scan(points, points, ball_times(points, points, radius=0.04, centre=0.0), water_speed=WATER)
    assert object_size(times, Settings(), True).width == pytest.approx(0.08, rel=0.15)
    points = ring(64, 0.02)
    fields = ball_scan(points, 1.01 * points, (1e6,), 1520.0)
    # The ball is 12 mm wide, and lies 3.6 mm off the centre.
    assert object_size(fields, Settings(), False) == ObjectSize(
        pytest.approx(0.019, rel=0.25), from_water=True
    )

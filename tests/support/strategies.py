"""Random small constellations, tight enough that requests compete for every kind of resource."""

from itertools import combinations

from hypothesis import strategies as st

from dvnfp import build_request, build_scenario


@st.composite
def scenarios(draw, most_satellites=5):
    ids = [f"s{n}" for n in range(draw(st.integers(1, most_satellites)))]
    line = {"bandwidth_mbps": st.integers(0, 12), "delay_ms": st.integers(1, 15)}
    return build_scenario(
        satellites=[
            {"id": s, "cpu": draw(st.integers(0, 6)), "memory_gb": draw(st.integers(0, 8))} for s in ids
        ],
        links=[
            {"ends": ends, **draw(st.fixed_dictionaries(line | {"duplex": st.booleans()}))}
            for ends in combinations(ids, 2)
            if draw(st.integers(0, 3)) < 3
        ],
        cloud_links=[
            {
                "satellite": s,
                **draw(st.fixed_dictionaries(line | {"site": st.sampled_from(["east", "west"])})),
            }
            for s in ids
            if draw(st.booleans())
        ],
    )


@st.composite
def requests(draw, ids, request_id="r", most_vnfs=4):
    covering = st.lists(st.sampled_from(ids), min_size=1, max_size=2, unique=True)
    vnf = st.fixed_dictionaries(
        {"cpu": st.integers(0, 2), "memory_gb": st.integers(1, 3), "compute_ms": st.just(20)}
    )
    vnfs = draw(st.lists(vnf, max_size=most_vnfs))
    return build_request(
        id=request_id,
        source=draw(covering),
        destination=draw(covering),
        vnfs=vnfs,
        bandwidth_mbps=draw(st.lists(st.integers(0, 5), min_size=len(vnfs) + 1, max_size=len(vnfs) + 1)),
        arrival_s=draw(st.sampled_from([0, 0, 0.01, 1, 2])),
        duration_s=draw(st.sampled_from([None, 0.02, 1, 7])),
        max_delay_ms=draw(st.sampled_from([None, 400, 110])),
    )


@st.composite
def workloads(draw):
    scenario = draw(scenarios())
    return scenario, [draw(requests(scenario.topology.ids, f"r{n}")) for n in range(draw(st.integers(1, 10)))]

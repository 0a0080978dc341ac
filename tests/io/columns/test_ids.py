from hypothesis import given
from hypothesis import strategies as st

from etafast import read_trips
from etafast.io.buffers import texts
from etafast.io.columns.ids import plain_ids
from etafast.table import plain_id
from tests.io.samples import read, routes


@given(st.lists(st.from_regex(r"-?[01a.]{0,3}(\.0)?", fullmatch=True), max_size=30))
def test_the_kernel_spells_ids_as_plain_id_does(labels):
    assert plain_ids(texts(["x", *labels])[1:]).to_pylist() == list(map(plain_id, labels))


def test_a_spelling_does_not_depend_on_other_rows():
    alone = "trip,edge\n1.0,12.0\n1.0,13.0\n"
    assert routes(read(alone)) == {"1": ["12", "13"]}
    assert routes(read(alone + "1.5,12.1\n1.5,12\n")) == {"1": ["12", "13"], "1.5": ["12.1", "12"]}
    assert read_trips({"trip": [1, 1], "edge": [12.0, 12.1]}).segment_ids.tolist() == ["12", "12.1"]

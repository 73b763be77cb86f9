import pytest

from changedet.core.redaction import redacted
from changedet.io.paths import display_name, is_remote, relative_to


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("https://me:p@ss@h/a.tif", "https://h/a.tif"),
        ("https://me:p/ss@h/a.tif", "https://h/a.tif"),
        ("https://token@h:8/a@2x.tif", "https://h:8/a@2x.tif"),
        ("http://h:80/a@2x.tif", "http://h:80/a@2x.tif"),
        ("/home/https:/me:pw@h/a.tif?sig=x: no", "/home/https:/h/a.tif: no"),
        ("'https://h/a.tif?X-Amz-Signature=x&se=1:2' and", "'https://h/a.tif' and"),
        ("(https://h/a.tif?secret).", "(https://h/a.tif)."),
        ("a.tif?sig=x: TIFFReadTile failed", "a.tif: TIFFReadTile failed"),
        ("https://h/get?f=a.tif&key=x&id=4", "https://h/get?f=a.tif&id=4"),
        ('HDF5:"/vsicurl/https://h/a.h5?sig=x"://g', 'HDF5:"/vsicurl/https://h/a.h5"://g'),
        ("/vsizip/{/vsicurl/https://h/a.zip?s=x}/b", "/vsizip/{/vsicurl/https://h/a.zip}/b"),
        ("zip+https://h/a.zip?sig=x!b.tif", "zip+https://h/a.zip!b.tif"),
        ("/vsicurl?url=https%3A%2F%2Fme%3Apw%40h%2Fa.tif&cookie=x", "/vsicurl/https://h/a.tif"),
        ("Did you mean 'window'? Ask me@h.org", "Did you mean 'window'? Ask me@h.org"),
        ("scenes/2024_??.tif", "scenes/2024_??.tif"),
    ],
)
def test_secrets_go_and_the_rest_stays(text, expected):
    assert redacted(text) == redacted(expected) == expected


def test_a_url_with_a_space_loses_its_query():
    assert display_name("https://h/my scene?secret") == "https://h/my%20scene"


def test_an_hdf5_group_is_no_url(tmp_path):
    assert not is_remote("HDF5:f.h5://group/name")
    assert relative_to("HDF5:f.h5://group/name", tmp_path) == f'HDF5:"{tmp_path}/f.h5"://group/name'

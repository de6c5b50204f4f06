import numpy as np
import pytest

import napari_deconv as nd
from napari_deconv.psf._text import decoded, to_text

EXPECTED = [[0.25, -0.5, 1], [2, 0, 0.125]]


@pytest.mark.parametrize(
    "text",
    [
        "0.25 -0.5 1\n2 0 0.125",
        "  0.25   -.5  +1 \r\n\r\n 2.  0  1.25e-1\r\n\r\n",
        "0.25,-0.5,1\r2,0,0.125",
        "0.25, -0.5, 1,\n2, 0, 0.125,",
        "0.25;-0.5;1\n2;0;0.125",
        "0,25;-0,5;1\n2;0;0,125",
        "0,25; -0,5; 1;;\n2; 0; 0,125;;\n;;;;",
        "0,25\t-0,5\t1\n2\t0\t0,125\n",
        "0,25 -0,5 1\n2 0 0,125",
        "0,25, -0,5, 1\n2, 0, 0,125",
        '"0,25","-0,5",1\n2,0,"0,125"',
        "1/4 -1/2 1\n2 0 1 / 8",
        "¼\u00a0−½\u00a01\n2 0 ⅛",
        "25% -50% 100%\n200% 0% 12.5%",
        "[0.25 -0.5 1; 2 0 0.125]",
        "0.25 -0.5 1; 2 0 0.125",
        "0.25,-0.5,1;2,0,0.125",
        "k = [[0.25,-0.5,1],[2,0,0.125]]",
        "array([[ 0.25 , -0.5  ,  1.   ],\n       [ 2.   ,  0.   ,  0.125]], dtype=float32)",
        "[[ 0.25  -0.5    1.   ]\n [ 2.     0.     0.125]]",
        "[\n  [0.25, -0.5, 1],\n  [2, 0, 0.125],\n]",
        "1/8 * [2 -4 8\n16 0 1]",
        "np.array([[2, -4, 8], [16, 0, 1]]) / 8",
        "\ufeffsep=;\nMy kernel 2\n# a comment\n0,25;-0,5;1\n2;0;0,125",
        "x1,x2,x3\n0.25,-0.5,1\n2,0,0.125",
        ",0,1,2\n0,0.25,-0.5,1\n1,2,0,0.125",
        '"","V1","V2","V3"\n"1",0.25,-0.5,1\n"2",2,0,0.125',
        "\tX0\tX1\tX2\nY0\t0.25\t-0.5\t1\nY1\t2\t0\t0.125",
        "# Shape of the blur\n0.25 -0.5 1\n2 0 0.125",
        ",,,\n,0.25,-0.5,1\n,2,0,0.125",
        "```csv\n0.25,-0.5,1\n2,0,0.125\n```",
        "| 0.25 | -0.5 | 1 |\n| 2 | 0 | 0.125 |",
    ],
)
def test_the_ways_people_write_a_kernel(text):
    np.testing.assert_array_equal(nd.psf.from_text(text).data, EXPECTED)


@pytest.mark.parametrize(
    "text",
    [
        "1 2\n3 4\n\n5 6\n7 8",
        "[[[1,2],[3,4]],[[5,6],[7,8]]]",
        str(np.arange(1, 9).reshape(2, 2, 2)),
    ],
)
def test_planes(text):
    np.testing.assert_array_equal(nd.psf.from_text(text).data, np.arange(1, 9).reshape(2, 2, 2))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no rows"),
        ("[]", "no rows"),
        ("[]/2", "no rows"),
        ("just words", "no rows"),
        ("1 2 3\n4 5", "Line 2 has 2 values"),
        ("1 2 x\n4 5 6", "Line 1: 'x'"),
        ("l 2 3\n4 5 6", "Line 1: 'l'"),
        ("nan nan\n1 2", "Line 1: 'nan'"),
        ("1,,3\n4,5,6", "Line 1: An empty cell"),
        ("1 1/0", "'1/0'"),
        ("1 1e999", "'1e999'"),
        ("1½ 2", "1½"),
        ("1,2;3,4", "could be one row"),
        ("0,25\n0,75", "could be one number"),
        ("1,000;0.5\n1;2", "thousands"),
        ("1 2\n\n3 4\n5 6", "planes"),
        ("1 2 3 4\n1 2 3 4\n\n1 2 3 4\n1 2 3 4", "square kernel or 2 planes"),
        ("#DIV/0!,2\n3,4", "Line 1.*#DIV/0!"),
        ("1,2\n3,#VALUE!", "Line 2.*#VALUE!"),
        ("[[1, 2], [3", "brackets"),
        ("[1 2] + 4", "outside the brackets"),
        ("# shape: 2 2\n1,2", "shape"),
        ("# napari-deconv kernel version 2\n1", "version 2.*Update"),
    ],
)
def test_unclear_text_is_refused_with_the_reason(text, words):
    with pytest.raises(nd.InputError, match=words):
        nd.psf.from_text(text)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_encodings(encoding):
    raw = "Größe in µm\n0,25;-0,5;1\n2;0;0,125".encode(encoding)
    np.testing.assert_array_equal(nd.psf.from_text(decoded(raw)).data, EXPECTED)


@pytest.mark.parametrize(
    ("text", "words", "first_row"),
    [
        ("0,1,2\n1,2,1\n2,4,2\n1,2,1", "numbers the columns", [0, 1, 2]),
        ("1,200\t2\n3\t4", "read as 1.200", [1.2, 2]),
    ],
)
def test_a_possible_second_meaning_is_said(text, words, first_row):
    with pytest.warns(nd.DeconvWarning, match=words):
        assert nd.psf.from_text(text).data[0].tolist() == first_row


def test_a_first_column_that_counts_stays_under_a_plain_title():
    assert nd.psf.from_text("My kernel\n1 5 5\n2 5 5\n3 5 5").shape == (3, 3)


def test_a_stray_empty_line_in_a_square_kernel():
    assert nd.psf.from_text("1 2 1\n \n2 4 2\n1 2 1").shape == (3, 3)


def test_any_kernel_survives_as_text(rng):
    for _ in range(60):
        shape = rng.integers(1, 4, rng.integers(1, 4))
        data = (
            rng.normal(size=shape)
            * 10.0 ** rng.integers(-20, 20, shape)
            * (rng.random(shape) > 0.3)
        )
        psf = nd.psf.PSF(data, tuple(rng.random(len(shape))))
        back = nd.psf.from_text(to_text(psf))
        assert np.array_equal(back.data, data) and back.voxel_size == psf.voxel_size

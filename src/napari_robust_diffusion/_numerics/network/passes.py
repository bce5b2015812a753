"""The diffusion that the network steers: which pixels exchange intensity, and in what order."""

Offset = tuple[int, int, int]

# In each pass, every pixel meets the one at this offset in (plane, row, column). Weights may come
# with passes of their own within planes.
IN_PLANE: tuple[Offset, ...] = (
    (0, 0, 1), (0, 1, 0), (0, 1, 1), (0, 1, -1), (0, 0, 2), (0, 2, 0),
    (0, 1, 2), (0, 2, -1), (0, 2, 1), (0, 1, -2), (0, 2, 2), (0, 2, -2),
    (0, 0, 4), (0, 4, 0), (0, 0, 7), (0, 7, 0), (0, 0, 3), (0, 3, 0),
    (0, 1, 1), (0, 1, -1), (0, 0, 1), (0, 1, 0),
)  # fmt: skip
ACROSS: tuple[Offset, ...] = ((1, 0, 0), (2, 0, 0), (4, 0, 0), (1, 0, 0))

LONGEST_OFFSET = 7
DEPTH_HALO = sum(offset[0] for offset in ACROSS)

CONTROLS = 4  # outputs before the gates: three for the guide and one for the scale


def middle(offset: Offset) -> Offset:
    """Return where a pair's gate is read: halfway, rounded to follow the first pixel."""
    dz, dy, dx = offset
    return dz // 2, (dy + 1) // 2, dx // 2

"""The diffusion that the network steers: which pixels exchange intensity, and in what order."""

# In each pass, every pixel meets the one at this offset in (plane, row, column).
IN_PLANE = (
    (0, 0, 1), (0, 1, 0), (0, 1, 1), (0, 1, -1), (0, 0, 2), (0, 2, 0),
    (0, 1, 2), (0, 2, -1), (0, 2, 1), (0, 1, -2), (0, 2, 2), (0, 2, -2),
    (0, 0, 4), (0, 4, 0), (0, 0, 7), (0, 7, 0), (0, 0, 3), (0, 3, 0),
    (0, 1, 1), (0, 1, -1), (0, 0, 1), (0, 1, 0),
)  # fmt: skip
ACROSS = ((1, 0, 0), (2, 0, 0), (4, 0, 0), (1, 0, 0))
OFFSETS = IN_PLANE + ACROSS

# A pair's gate is read at the pixel halfway between the two, rounded so that it follows the first.
MIDDLES = tuple((dz // 2, (dy + 1) // 2, dx // 2) for dz, dy, dx in OFFSETS)

PLANE_HALO = max(sum(abs(offset[axis]) for offset in IN_PLANE) for axis in (1, 2))
DEPTH_HALO = sum(offset[0] for offset in ACROSS)

CONTROLS = 4  # outputs before the gates: three for the guide and one for the scale

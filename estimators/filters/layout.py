"""Where each quantity lies in the arrays that the filter kernels share."""

# A state is position (0 to 2), velocity (3 to 5), turn rate and acceleration. In modified spherical coordinates
# the first six are azimuth, elevation, 1/range, and the velocity over range to the right, upward and outward;
# the acceleration is over range too.
SIZE = 10
TURN = 6
ACCELERATION = 7

# A mode is one motion model's belief: SIZE rows of covariance, then the mean, then its probability.
MEAN = SIZE
WEIGHT = SIZE + 1
MODE_ROWS = SIZE + 2

# A chart holds the axes from which spherical angles are measured (outward, right, up), then the point they start at.
ANCHOR = 3

# A row of the model table. The idle variances are those of states that a model does not carry.
KIND, HORIZONTAL_NOISE, VERTICAL_NOISE, TURN_NOISE, IDLE_ACCELERATION, IDLE_TURN = range(6)
CONSTANT_VELOCITY, CONSTANT_ACCELERATION, COORDINATED_TURN = range(3)

# A measurement. Its four values are the angles to the right of and above its axes, the range and the range rate,
# NaN where not measured. If LINEAR is set, the first three are instead coordinates along the axes.
ORIGIN = 0
ORIGIN_VELOCITY = 3
AXES = 6
VALUES = 15
VARIANCES = 19
ANGLE_COVARIANCE = 23
ORIGIN_VARIANCE = 24
LINEAR = 25
MEASUREMENT_SIZE = 26

# Sigma points lie this many deviations out. √3 matches a Gaussian's kurtosis, and equals α = 1, β = 2, κ = 3 − n.
UNSCENTED_SPREAD = 3.0**0.5
# Points this close give the Jacobian by central differences, which makes the same code an extended filter.
EXTENDED_SPREAD = 0.01

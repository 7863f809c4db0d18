// The weighted least-squares line, which every fit in the project uses.
#pragma once

#include <algorithm>

namespace photoncal {

// The total weight of some points, their weighted centre, and their sums of products about that centre.
struct LineSums {
    double weight = 0, x = 0, y = 0;
    double xx = 0, xy = 0, yy = 0;

    // Exact for any two sets of points, and free of cancellation (Chan, Golub and LeVeque's update).
    LineSums& operator+=(const LineSums& other) {
        if (other.weight == 0) return *this;
        const double share = other.weight / (weight + other.weight);
        const double between = weight * share;
        const double dx = other.x - x;
        const double dy = other.y - y;
        weight += other.weight;
        x += share * dx;
        y += share * dy;
        xx += other.xx + (between * dx * dx);
        xy += other.xy + (between * dx * dy);
        yy += other.yy + (between * dy * dy);
        return *this;
    }

    void add(double point_x, double point_y, double point_weight) {
        *this += {point_weight, point_x, point_y};
    }

    [[nodiscard]] double slope() const { return xx > 0 ? xy / xx : 0; }
    [[nodiscard]] double at(double point_x) const { return y + (slope() * (point_x - x)); }
    // The part of `yy` that the slope accounts for.
    [[nodiscard]] double explained() const { return slope() * xy; }
    // The weighted sum of squared residuals.
    [[nodiscard]] double chi2() const { return std::max(yy - explained(), 0.0); }
};

}  // namespace photoncal

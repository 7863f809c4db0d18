// Drives every kernel through odd shapes, types, layouts and values, from several threads at once.
// `make sanitize` runs it under the sanitizers. The Python tests check the numbers against their formulas;
// this checks that they do not depend on the threads.
#ifndef _WIN32
#include <sys/wait.h>
#include <unistd.h>
#endif

#include <functional>
#include <future>
#include <iostream>
#include <memory>
#include <numeric>
#include <stdexcept>
#include <string>

#include "changes/review.hpp"
#include "fit/curve.hpp"
#include "fit/skew.hpp"
#include "fit/spectrum.hpp"
#include "fit/variation.hpp"
#include "images.hpp"
#include "paper/kernel.hpp"
#include "patches/steps.hpp"
#include "pixelwise/pixelwise.hpp"
#include "regions/spans.hpp"
#include "regions/table.hpp"
#include "support/parallel.hpp"
#include "temporal/bins.hpp"
#include "temporal/probe.hpp"
#include "temporal/quiet.hpp"

namespace photoncal {
namespace {

constexpr Index kCases = 150;
constexpr int kCallers = 3;
constexpr int kThreads = 4;

using Numbers = std::vector<double>;

void expect(bool condition, const std::string& what) {
    if (!condition) throw std::runtime_error(what);
}

template <class T>
void append(Numbers& numbers, const std::vector<T>& values) {
    if constexpr (std::is_class_v<T>) {  // a struct of doubles
        const auto* const first = reinterpret_cast<const double*>(values.data());
        numbers.insert(numbers.end(), first, first + (values.size() * (sizeof(T) / sizeof(double))));
    } else {
        for (const T value : values) numbers.push_back(static_cast<double>(value));
    }
}

bool same(const Numbers& a, const Numbers& b) {
    return std::equal(a.begin(), a.end(), b.begin(), b.end(),
                      [](double x, double y) { return x == y || (std::isnan(x) && std::isnan(y)); });
}

// Everything about a case follows from its number.
struct Case {
    explicit Case(Index number) : number(number) {
        Random random(number);
        // Most are small, where the edges are; some are long, and some large enough for many tasks.
        const std::array<Index, 6> longest{8, 40, 70, 150, 150, number % 10 == 0 ? 700 : 150};
        height = random.between(1, longest[random.between(0, longest.size() - 1)]);
        width = random.between(1, height < 40 && number % 3 == 0 ? 2500 : longest.back());
        if (number % 2 == 1) std::swap(height, width);
        if (number % 60 == 0) height = width = 600 + number;
        const auto type = static_cast<PixelType>(random.between(0, static_cast<Index>(PixelType::kF64)));
        for (int i = 0; i < 3; ++i) {
            const Index content = random.between(-3, static_cast<Index>(Content::kCount) - 1);
            images.emplace_back(height, width, type, static_cast<Content>(std::max<Index>(content, 0)),
                                random);
        }
        images.emplace_back(height, width, PixelType::kU8, Content::kHoled, random);
        tiles_y = random.between(1, std::min<Index>(height, 5));
        tiles_x = random.between(1, std::min<Index>(width, 5));
        const auto fraction = [&] { return static_cast<double>(random.between(1, 14)) / 10; };
        cutoff = {fraction(), fraction(), random.between(0, 1) == 1};
    }

    [[nodiscard]] Frame frame(Index index) const { return images[index].frame(); }

    Index number, height, width, tiles_y, tiles_x;
    Cutoff cutoff{};
    std::vector<Image> images;  // three frames and a mask
};

// A kernel with its plans made, ready to be called again and again.
using Kernel = std::function<Numbers()>;

Kernel published(const Case& c, int threads) {
    const auto tiles =
        std::make_shared<TileKernel>(c.height, c.width, c.tiles_y, c.tiles_x, c.cutoff, threads);
    return [&c, tiles] {
        Numbers numbers;
        for (Index i = 0; i < 2; ++i) {
            const TileStatistics statistics = tiles->measure(c.frame(i));
            append(numbers, statistics.regions);
            append(numbers, statistics.spectrum);
            append(numbers, std::vector{statistics.low.last_count, statistics.high.last_count});
        }
        return numbers;
    };
}

// Of about the right form. The Python tests check the real tables.
Geometry rough_geometry() {
    const auto table = [](auto of_frequencies) {
        CellValues cells;
        for (int cell = 0; cell < kCells; ++cell) {
            const int row = cell / kAxisCells;
            cells[cell] = of_frequencies((row + 0.5) * 0.39, ((cell % kAxisCells) + 0.5) * 0.39);
        }
        return cells;
    };
    Geometry geometry{std::vector<CellValues>(kCells), 0.004, {}, {}, {}, {}};
    geometry.area.fill(1.0 / kCells);
    for (Index cell = 0; cell < kCells; ++cell) geometry.covariance[cell][cell] = 0.4;
    for (const double n : {1, 2, 3, 4}) {
        geometry.details.push_back(
            table([&](double y, double x) { return std::exp(-n * std::hypot(y, x)); }));
        geometry.jitters[0].push_back(table([&](double y, double /*x*/) { return std::exp(-n * y); }));
        geometry.jitters[1].push_back(table([&](double /*y*/, double x) { return std::exp(-n * x); }));
        geometry.harmonics[0].push_back(table([&](double y, double /*x*/) { return std::cos(n * y); }));
        geometry.harmonics[1].push_back(table([&](double /*y*/, double x) { return std::cos(n * x); }));
    }
    return geometry;
}

// Whatever the summaries hold, each step of the fit must stay within its arrays.
void fit(const PatchSummary& total, const std::vector<const PatchSummary*>& summaries, const CellBand& band,
         Numbers& numbers) {
    static const Geometry geometry = rough_geometry();
    const LinePriors line_priors{0.6, 3, 1.2, 5, 0.25};
    const std::vector<Candidate> some{{0.7, 0, 0}, {0.2, 0, 0.1}, {0.1, 0, 0.5}};
    const SpectrumPriors spectrum_priors{some, some, some, 0.2, 0.8,  1.1, 3,     1e-3, 0.6,
                                         0.5,  0.6,  3,    2,   0.13, 3,   0.015, 5,    0.01,
                                         0.5,  0.3,  5,    1.5, 0.05, 3,   0.02,  0.03, 0.025};
    const CurvePriors curve_priors{
        {{0.1, 1e-4, 1e-4}}, {{0.2, 0, 0.05}}, {0.1, 3e-3, 2e-3}, {0.3, 0.7, 0.3}, 30, 3, 4, 0.025};
    const Group& first = total.groups.front();
    const Group& middle = total.groups[total.groups.size() / 2];
    const Treatment treated{total.grey_step,
                            std::max(first.peak, middle.peak),
                            middle.mean,
                            Anchor{first.mean, 1, 0.1},
                            0.01,
                            middle.mean,
                            0.1};
    for (const Treatment& treatment : {Treatment{}, treated}) {
        const LineFit line = fit_line(total, treatment, band, geometry, line_priors);
        const SpectrumFit spectrum = fit_spectrum(line, geometry, spectrum_priors);
        const CurveFit curve = fit_curve(line, spectrum.band, geometry, line_priors, curve_priors);
        append(numbers, Numbers{spectrum.summed, spectrum.detail_error, curve.slope, curve.pattern_error});
        append(numbers, residuals_of(summaries, line, spectrum.band, curve.sums, geometry, line_priors));
    }
}

void review_steps(const std::vector<const PatchSummary*>& summaries, const CellValues& band,
                  Numbers& numbers) {
    Review review;
    for (std::size_t step = 0; step < 60; ++step) {
        const Numbers rows = trend_points(*summaries[step / 7 % summaries.size()], band.data(), 0.01);
        const auto count = static_cast<Index>(rows.size() / 3);
        const StepKind kind = step % 7 == 0 ? StepKind::kJump : static_cast<StepKind>(step % 9 > 0);
        try {
            const auto split =
                review.add(review.mark({count, rows.data(), rows.data() + count, rows.data() + (2 * count)},
                                       step == 20 ? StepKind::kFirstLikePair : kind));
            if (split) review.forget(split->start);
        } catch (const std::overflow_error&) {
            numbers.push_back(-1);
        }
        numbers.push_back(static_cast<double>(review.latest_disagree()));
    }
}

// Of one scale.
void use_summaries(const PatchSummary& total, const std::vector<const PatchSummary*>& summaries,
                   Numbers& numbers) {
    for (const PatchSummary* summary : summaries) {
        append(numbers, summary->statuses);
        append(numbers, summary->groups);
        append(numbers, summary->skews);
        for (const std::vector<Part>& parts : summary->parts) append(numbers, parts);
    }
    append(numbers, total.groups);
    if (!total.has_noise()) return;
    CellBand band{{}, 0.01};
    std::fill(band.weights.begin() + (kCells / 2), band.weights.end(), 2.0 / kCells);
    fit(total, summaries, band, numbers);
    for (const Variation& split :
         fit_variation(total, {2, 0.02, 0.2, 1, 0.1, 0.01, 0.02, 0.1}, {0.02, 2, 1.5, 2, 3.5})) {
        append(numbers, split.gains);
        append(numbers, Numbers{split.sigmas, split.high, total.signs.coded_share, total.signs.peaks[1]});
    }
    review_steps(summaries, band.weights, numbers);
}

Kernel patches(const Case& c, int threads) {
    if (std::min(c.height, c.width) < kFineSide) return [] { return Numbers{}; };
    const Frame mask = c.frame(3);
    const auto kernel = [&](bool sparse) {
        return std::make_shared<PatchKernel>(
            c.height, c.width, c.number % 4 == 1 ? &mask : nullptr, c.number % 5 == 1 ? 75 : std::nan(""),
            threads, sparse, std::vector<double>(c.number % 7 == 2 ? c.width : 0, 1.5), c.number % 3 != 0);
    };
    return [&c, dense = kernel(false), sparse = kernel(true)] {
        Numbers numbers;
        const auto [one, two, three] = std::array{c.frame(0), c.frame(1), c.frame(2)};
        Comparison by{{}, 0.03, 0.03};
        by.band.back() = 1;
        std::vector<double> copy(c.height * c.width);
        // These orders have a check for averaged frames, skews, and either kernel.
        const Run run{{one, two, three, three, one, two},       0, c.number % 2 == 0 ? 0 : 128, 4, 0,
                      reinterpret_cast<std::byte*>(copy.data())};
        std::vector<PatchSummary> summaries;
        for (PatchStep& step : Stepper(*dense, *sparse, by, by).steps(run)) {
            append(numbers, step.points);
            numbers.push_back(static_cast<double>(step.lag));
            summaries.push_back(std::move(step.summary));
        }
        std::vector<const PatchSummary*> large;
        std::vector<const PatchSummary*> fine;
        for (const PatchSummary& summary : summaries) {
            large.push_back(&summary);
            if (summary.fine) fine.push_back(summary.fine.get());
        }
        const PatchSummary total = add_up(large);
        use_summaries(total, large, numbers);
        if (total.fine) use_summaries(*total.fine, fine, numbers);
        const SkewFit skew =
            fit_skew(total.skews, {2, 0, -1e9, 1e9, 0.01, 0.01, {{{1, 1, 1}, {1, 1, 1}, {1, 1, 1}}}, false},
                     {24, 0.5, 10, 0.16, 0.005, 0.4, 3, 1.0 / 624});
        numbers.insert(numbers.end(), {skew.ratio, skew.error});
        return numbers;
    };
}

Kernel temporal(const Case& c, int threads) {
    if (c.width < 2) return [] { return Numbers{}; };
    return [&c, threads] {
        const std::vector<float> empty(c.height * c.width);
        std::array<std::vector<float>, 5> maps{empty, empty, empty, empty, empty};
        const PixelMoments bright{c.height, c.width, maps[0].data(), maps[1].data(), maps[2].data()};
        std::vector<float> peaks = empty;
        const PixelMoments dark{c.height, c.width, maps[3].data(), maps[4].data(), nullptr, peaks.data()};
        add_frames(bright, 0, 0, {{c.frame(0), 5, 0.9}, {c.frame(1), 5, 1.1}}, threads);
        add_frames(bright, 2, 1, {{c.frame(2), 5, 1}}, threads);
        remove_level(bright, 0.02, 0, 1, threads);
        add_frames(dark, 0, 0, {{c.frame(3), 60, 0}, {c.frame(2), 60, 0}}, threads);
        remove_level(dark, 0, 0, 1, threads);
        std::vector<std::uint8_t> labels(empty.size());
        Numbers numbers;
        append(numbers, bin_pixels({c.height, c.width, bright.mean, bright.square, dark.mean, dark.square},
                                   {10, 90, 1, 1, 25, 9, -50, 50, 500, 1}, labels.data(), threads));
        append(numbers, labels);
        append(numbers, peaks);
        if (c.height < 2) return numbers;
        std::vector<float> quiet(kQuietPlanes * empty.size());
        add_quiet_pairs(quiet.data(), {c.frame(0), c.frame(1), c.frame(2)}, {5, 1, 50, 10, 3}, threads);
        append(numbers, quiet);
        const std::array<Index, 3> places{0, c.width - 2, ((c.height - 1) * c.width) - 2};
        const std::array<double, 3> ones{1, 1, 1};
        std::vector<float> history(3 * kProbePlanes * 2);
        for (const Sighting& each :
             follow_probe({3, places.data(), ones.data(), 5, 2, 0.4}, {c.frame(0), c.frame(1), c.frame(2)},
                          history.data(), threads))
            numbers.push_back(each.level);
        Numbers products((kProbePlanes + 1) * 2);
        noise_products({3, 2, 1, history.data(), ones.data(), ones.data(), ones.data()}, products.data(),
                       threads);
        append(numbers, products);
        return numbers;
    };
}

Kernel photons(const Case& c, int threads) {
    return [&c, threads] {
        const Index stride = c.width + (c.number % 3);
        std::vector<float> out((stride * (c.height - 1)) + c.width);
        to_photons(c.frame(0), 10.5, 2.25, out.data(), stride, threads);
        Numbers numbers(out.begin(), out.end());
        to_anscombe(c.frame(0), 10.5, 2.25, out.data(), stride, threads);
        numbers.insert(numbers.end(), out.begin(), out.end());
        from_anscombe(c.frame(0), {10.5, 2.25, 1.2, 10.5, {0.1}}, out.data(), stride, threads);
        numbers.insert(numbers.end(), out.begin(), out.end());
        numbers.insert(numbers.end(), {mean(c.frame(0)), extremes(c.frame(0)).highest});
        return numbers;
    };
}

Kernel regions(const Case& c, int /*threads*/) {
    constexpr std::int32_t kSets = 5;
    Random random(c.number);
    const auto below = [&](Index end) { return static_cast<std::int32_t>(random.between(0, end - 1)); };
    std::vector<Span> spans;
    for (std::int32_t n = 0; n < 4 * kSets; ++n) {
        const std::int32_t begin = below(c.width);
        spans.push_back({n / 4, below(c.height), begin, begin + 1 + below(c.width - begin)});
    }
    const std::vector<Span> around = rings(spans, spans, {c.height, c.width}, {1.5, 6});
    spans.insert(spans.end(), around.begin(), around.end());
    return [&c, sums = SpanSums(spans, kSets, {c.height, c.width})] {
        Numbers numbers(kSets);
        sums.add_up(c.frame(0), numbers.data());
        const Frame row{reinterpret_cast<const std::byte*>(numbers.data()), PixelType::kF64, 2, kSets, 0, 8};
        const std::vector<char> text = format_table({{"", row, 0, {}}, {",", row, 6, {}}}, {"\n", "none"});
        numbers.push_back(static_cast<double>(text.size()));
        return numbers;
    };
}

// Several callers share one plan and the pool, while others are planning.
void check(const Case& c, const std::string& name, Kernel (*plan)(const Case&, int)) {
    const Numbers alone = plan(c, 1)();
    const Kernel shared = plan(c, kThreads);
    std::vector<std::future<Numbers>> calls(kCallers);
    for (int i = 0; i < kCallers; ++i) {
        calls[i] = std::async(std::launch::async, [&, i] { return i == 0 ? plan(c, 2)() : shared(); });
    }
    for (auto& call : calls) {
        expect(same(call.get(), alone), name + " depends on the threads in case " + std::to_string(c.number));
    }
}

void check_pool() {
    for (Index count = 0; count < 2000; ++count) {
        std::array<Index, kThreads> sums{};  // unguarded, as a worker's number is its own
        parallel_for(count % 9, kThreads, [&](Index index, int worker) { sums[worker] += index + 1; });
        expect(2 * std::accumulate(sums.begin(), sums.end(), Index{0}) == (count % 9) * ((count % 9) + 1),
               "a task was lost or repeated");
    }
    bool thrown = false;
    try {
        parallel_for(100, kThreads, [](Index index, int /*worker*/) {
            if (index >= 10) throw std::bad_alloc();
        });
    } catch (const std::bad_alloc&) {
        thrown = true;
    }
    expect(thrown, "a task's exception did not reach the caller");
}

void check_fork() {
#ifndef _WIN32
    const Case c(0);
    const Kernel kernel = published(c, kThreads);
    const Numbers before = kernel();
    const pid_t child = fork();
    if (child == 0) _exit(same(kernel(), before) && same(published(c, 2)(), before) ? 0 : 1);
    int status = -1;
    expect(child > 0 && waitpid(child, &status, 0) == child && status == 0, "a forked child failed");
#endif
}

void run(bool forking) {
    check_pool();
    if (forking) check_fork();
    for (Index number = 0; number < kCases; ++number) {
        const Case c(number);
        check(c, "the published method", published);
        check(c, "the patch kernel", patches);
        check(c, "the temporal kernel", temporal);
        check(c, "to_photons or mean", photons);
        check(c, "the regions", regions);
    }
}

}  // namespace
}  // namespace photoncal

// The thread sanitizer and QEMU need --no-fork, as they cannot start threads in a forked child.
int main(int count, char** arguments) {
    try {
        photoncal::run(count < 2 || std::string(arguments[1]) != "--no-fork");
    } catch (const std::exception& error) {
        std::cerr << "Failed: " << error.what() << '\n';
        return 1;
    }
    std::cout << "Passed.\n";
}

// Sends a camera's frames to `photoncal live`, whose lines of JSON appear on this program's standard output.
// The camera is simulated, and its gain goes from 2 to 3 at frame 20.
//
//     c++ -std=c++17 -O2 examples/live_pipe.cpp -o live_pipe && ./live_pipe
#include <cmath>
#include <csignal>
#include <cstdint>
#include <cstdio>
#include <random>
#include <vector>

constexpr int kRows = 192, kColumns = 256;
constexpr const char* kCommand = "photoncal live --shape 192,256 --dtype uint16";

// Stands in for the camera's library. The pixels lie row after row.
static void grab(std::vector<std::uint16_t>& frame, double gain, std::mt19937& random) {
    std::normal_distribution<double> dark(100, 3);
    for (int y = 0; y < kRows; ++y) {
        for (int x = 0; x < kColumns; ++x) {
            std::poisson_distribution<int> photons(5 +
                                                   800 * std::pow(std::sin(x / 80.) * std::sin(y / 60.), 2));
            frame[y * kColumns + x] =
                static_cast<std::uint16_t>(std::lround(gain * photons(random) + dark(random)));
        }
    }
}

int main() {
#ifdef _WIN32
    std::FILE* pipe = _popen(kCommand, "wb");
    const auto finish = _pclose;
#else
    std::signal(SIGPIPE, SIG_IGN);  // so that the acquisition outlives photoncal
    std::FILE* pipe = popen(kCommand, "w");
    const auto finish = pclose;
#endif
    if (pipe == nullptr) return 1;
    std::mt19937 random(0);
    std::vector<std::uint16_t> frame(kRows * kColumns);
    for (int number = 0; number < 40; ++number) {
        grab(frame, number < 20 ? 2 : 3, random);
        std::fwrite(frame.data(), sizeof frame[0], frame.size(), pipe);
        if (std::fflush(pipe) != 0) break;  // photoncal has ended, and said why
    }
    return finish(pipe) == 0 ? 0 : 1;  // waits for the last line
}

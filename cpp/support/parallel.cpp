#include "support/parallel.hpp"
#include "support/platform.hpp"

#include <algorithm>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <exception>
#include <mutex>
#include <system_error>
#include <thread>
#include <vector>

namespace photoncal {
namespace {

// Waking a sleeping thread can take as long as a small frame. This outlasts the fit between two of those.
constexpr std::chrono::microseconds kSpin{500};

template <class Condition>
void spin_until(Condition done) {
    const auto deadline = std::chrono::steady_clock::now() + kSpin;
    while (!done() && std::chrono::steady_clock::now() < deadline) std::this_thread::yield();
}

struct Job {
    const std::function<void(Index, int)>* task = nullptr;
    Index count = 0;
    int seats = 0;  // pooled threads that may still join
    std::atomic<Index> next{0};
    std::atomic<int> helpers{0};
    std::atomic<bool> failed{false};
    std::exception_ptr error;

    void work(int worker) {
        try {
            for (Index index = next++; index < count; index = next++) (*task)(index, worker);
        } catch (...) {
            next = count;
            if (!failed.exchange(true)) error = std::current_exception();
        }
    }
};

// The caller always works on its own job, so a job ends even if no pooled thread is free.
class Pool {
  public:
    void run(Job& job) {
        {
            const std::scoped_lock lock(mutex_);
            grow(job.seats);
            open_.push_back(&job);
            waiting_ = true;
        }
        posted_.notify_all();
        job.work(0);
        {
            const std::scoped_lock lock(mutex_);
            close(job);
        }
        spin_until([&] { return job.helpers == 0; });
        std::unique_lock lock(mutex_);
        finished_.wait(lock, [&] { return job.helpers == 0; });
    }

  private:
    void grow(int size) {
        try {
            for (; size_ < size; ++size_) std::thread([this] { serve(); }).detach();
        } catch (const std::system_error&) {  // NOLINT(bugprone-empty-catch): fewer threads do the same work
        }
    }

    void close(Job& job) {
        open_.erase(std::remove(open_.begin(), open_.end(), &job), open_.end());
        waiting_ = !open_.empty();
    }

    [[noreturn]] void serve() {
        for (;;) {
            spin_until([&] { return waiting_.load(); });
            std::unique_lock lock(mutex_);
            posted_.wait(lock, [&] { return !open_.empty(); });
            Job& job = *open_.front();
            const int worker = job.seats--;
            if (job.seats == 0) close(job);
            ++job.helpers;
            lock.unlock();
            job.work(worker);
            lock.lock();
            --job.helpers;
            finished_.notify_all();
        }
    }

    std::mutex mutex_;
    std::condition_variable posted_, finished_;
    std::vector<Job*> open_;
    std::atomic<bool> waiting_{false};
    int size_ = 0;
};

// Never destroyed, because its threads outlive static destructors. A forked child has none of those
// threads, so it starts a pool of its own.
Pool* pool = new Pool;
const bool fork_handler = on_fork(nullptr, nullptr, [] { pool = new Pool; });

}  // namespace

void parallel_for(Index count, int threads, const std::function<void(Index, int)>& task) {
    Job job;
    job.task = &task;
    job.count = count;
    job.seats = static_cast<int>(std::min<Index>(threads, count)) - 1;
    if (job.seats > 0) {
        pool->run(job);
    } else {
        job.work(0);
    }
    if (job.error) std::rethrow_exception(job.error);
}

}  // namespace photoncal

// The core's threads.
#pragma once

#include <functional>

#include "core/frame.hpp"

namespace photoncal {

// Runs `task(index, worker)` for every index below `count`, on the caller and up to `threads - 1` pooled
// threads. `worker` is below `threads` and is never shared by two running tasks, so it can select scratch
// space. Which worker gets which index varies: store results by index and add them up afterwards.
//
// Safe from several threads at once and after fork. A task's exception is thrown to the caller.
void parallel_for(Index count, int threads, const std::function<void(Index, int)>& task);

}  // namespace photoncal

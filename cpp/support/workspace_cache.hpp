// Working memory that is kept from one call to the next.
#pragma once

#include <atomic>
#include <memory>

namespace photoncal {

// Lends one object at a time; a second caller gets a new one. Nothing is locked, so no thread waits, and a
// fork in mid-call leaves the child no lock that is held for ever.
template <class T>
class WorkspaceCache {
  public:
    ~WorkspaceCache() { delete kept_.load(); }

    template <class... Arguments>
    std::unique_ptr<T> take(const Arguments&... arguments) {
        std::unique_ptr<T> object(kept_.exchange(nullptr));
        return object ? std::move(object) : std::make_unique<T>(arguments...);
    }

    void keep(std::unique_ptr<T> object) { object.reset(kept_.exchange(object.release())); }

  private:
    std::atomic<T*> kept_{nullptr};
};

}  // namespace photoncal

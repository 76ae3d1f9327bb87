// Vectors of plain numbers that can grow to many megabytes.
#pragma once

#include <cstdint>
#include <memory>
#include <vector>

#ifdef __linux__
#include <sys/mman.h>
#endif

namespace tusq {

// Asks for large pages where the system has them, which makes first touches and scattered reads much cheaper.
inline void prefer_large_pages([[maybe_unused]] void* data, [[maybe_unused]] size_t bytes) {
#ifdef MADV_HUGEPAGE
    constexpr uintptr_t kLargePage = 2 << 20;
    const auto begin = reinterpret_cast<uintptr_t>(data), first = (begin + kLargePage - 1) & ~(kLargePage - 1);
    if (first + kLargePage <= begin + bytes)
        madvise(reinterpret_cast<void*>(first), (begin + bytes - first) & ~(kLargePage - 1), MADV_HUGEPAGE);
#endif
}

template <class T>
struct LargeAllocator : std::allocator<T> {
    T* allocate(size_t size) {
        T* data = std::allocator<T>::allocate(size);
        prefer_large_pages(data, size * sizeof(T));
        return data;
    }
    // An element that is given no value keeps what the memory held, so that pages which are never used cost nothing.
    template <class U>
    void construct(U* at) {
        ::new (static_cast<void*>(at)) U;
    }
};

template <class T>
using LargeVector = std::vector<T, LargeAllocator<T>>;

}  // namespace tusq

// Each thread of a block is a fiber. Built kernels are kept in FOLDER, beside the headers.
#include "execute.h"

#include <algorithm>
#include <atomic>
#include <csetjmp>
#include <cstdio>
#include <cstring>
#include <deque>
#include <dlfcn.h>
#include <fstream>
#include <spawn.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <ucontext.h>
#include <unistd.h>

namespace {

// Twice the local memory that a GPU allows a thread.
constexpr size_t STACK_BYTES = 1 << 20;
constexpr unsigned WARP = 32;

struct Fiber {
    jmp_buf resume;
    bool finished;
};

auto& fibers = *new std::deque<Fiber>;

// A thread's call of `__shfl_sync`.
struct Offer {
    unsigned mask;
    unsigned long long bits;
    int source_lane;
    int width;
    unsigned long long received;
};

// The lanes of the running warp that wait in a shuffle. No other warp has any.
unsigned shuffling;
Offer offers[WARP];

// Switching is by `_longjmp`, because `swapcontext` makes a system call each time.
jmp_buf scheduler;
Fiber* running;
const Entry* kernel;
const unsigned long long* kernel_arguments;

void yield() {
    if (!_setjmp(running->resume)) _longjmp(scheduler, 1);
}

void resume(Fiber& fiber) {
    running = &fiber;
    if (!_setjmp(scheduler)) _longjmp(fiber.resume, 1);
}

unsigned long long shuffle(unsigned mask, unsigned long long bits, int source_lane, int width) {
    const unsigned lane = *kernel->thread % WARP;
    offers[lane] = {mask, bits, source_lane, width, 0};
    shuffling |= 1u << lane;
    yield();
    return offers[lane].received;
}

// Takes the highest lane out of `lanes`.
unsigned take_lane(unsigned& lanes) {
    const unsigned lane = WARP - 1 - __builtin_clz(lanes);
    lanes ^= 1u << lane;
    return lane;
}

// Whether all the threads of `mask` wait in a shuffle with that same mask.
bool has_gathered(unsigned mask) {
    if (mask & ~shuffling) return false;
    for (unsigned left = mask; left;)
        if (offers[take_lane(left)].mask != mask) return false;
    return true;
}

// Runs the warp that starts at thread `first` until none of its threads waits in a shuffle, and counts
// those that finish. Each has stopped somewhere already. Gives the rule that they broke, if any.
const char* complete_shuffles(unsigned first, unsigned threads, unsigned& finished) {
    const unsigned existing = ~0u >> (WARP - std::min(WARP, threads - first));
    while (shuffling) {
        // A thread may wait for one that has another shuffle to do first, with another mask.
        unsigned ready = 0;
        for (unsigned left = shuffling; left;) {
            const unsigned lane = take_lane(left);
            Offer& offer = offers[lane];
            const unsigned width = offer.width;
            if (width == 0 || width > WARP || width & (width - 1)) return "a width that is a power of two up to 32";
            const unsigned source = (lane & ~(width - 1)) | (offer.source_lane & (width - 1));
            if (!(offer.mask >> lane & 1)) return "a mask that names the calling thread";
            if (!(offer.mask >> source & 1)) return "a mask that names the source lane";
            if (offer.mask & ~existing) return "a mask that names only threads that exist";
            if (!(ready >> lane & 1) && has_gathered(offer.mask)) ready |= offer.mask;
            offer.received = offers[source].bits;
        }
        if (!ready) {
            for (unsigned left = shuffling; left;)
                if (unsigned absent = offers[take_lane(left)].mask & ~shuffling)
                    return fibers[first + take_lane(absent)].finished ? "that no thread of its mask has exited"
                                                                      : "that no thread of its mask waits at a barrier";
            return "the same mask in all the threads that it names";
        }
        shuffling &= ~ready;
        while (ready) {
            Fiber& fiber = fibers[*kernel->thread = first + take_lane(ready)];
            resume(fiber);
            finished += fiber.finished;
        }
    }
    return nullptr;
}

// Some fibers are stuck in the kernel, so none is used again.
Violation abandon(const char* operation, const char* rule) {
    fibers.clear();
    shuffling = 0;
    return {operation, rule};
}

void fiber_main() {
    for (;;) {
        yield();
        kernel->run(kernel_arguments);
        running->finished = true;
    }
}

void start(Fiber& fiber, size_t number) {
    ucontext_t context;
    getcontext(&context);
    context.uc_stack.ss_sp = mmap(nullptr, STACK_BYTES, PROT_READ | PROT_WRITE,
                                  MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    // Staggered, or the tops of all the stacks would share a few cache sets.
    context.uc_stack.ss_size = STACK_BYTES - number % 256 * 320;
    context.uc_link = nullptr;
    makecontext(&context, fiber_main, 0);
    running = &fiber;
    if (!_setjmp(scheduler)) setcontext(&context);
}

bool compile(const std::string& input, const std::string& output) {
    const char* command[] = {"g++", "-std=c++17", "-O1", "-w", "-ffp-contract=off",
                             "-fno-strict-aliasing", "-fvisibility=hidden", "-shared", "-fPIC",
                             "-o", output.c_str(), input.c_str(), nullptr};
    pid_t child;
    int status;
    return !posix_spawnp(&child, command[0], nullptr, nullptr, const_cast<char**>(command), environ)
        && waitpid(child, &status, 0) == child && status == 0;
}

}  // namespace

const Entry* build(std::string source, const std::string& name) {
    // The prelude makes `__shared__` mean `static`, and itself defines the dynamic array.
    const std::string dynamic = "extern __shared__";
    if (size_t at = source.find(dynamic); at != std::string::npos) source.replace(at, dynamic.size(), "extern");
    source = "#include \"prelude.h\"\n" + source + "\nEXPORT(" + name + ")\n";

    const std::string stem = FOLDER "/" + name + "-" + std::to_string(std::hash<std::string>{}(source));
    const std::string library = stem + ".so";
    if (access(library.c_str(), R_OK) != 0) {
        static std::atomic<int> builds;
        const std::string own = stem + "-" + std::to_string(getpid()) + "-" + std::to_string(builds++);
        std::ofstream(own + ".cpp") << source;
        if (compile(own + ".cpp", own + ".so")) {
            rename((own + ".so").c_str(), library.c_str());
            remove((own + ".cpp").c_str());
        }
    }
    void* loaded = dlopen(library.c_str(), RTLD_NOW);
    if (!loaded) fprintf(stderr, "stand-in: g++ did not build %s: %s\n", name.c_str(), dlerror());
    return loaded ? static_cast<const Entry*>(dlsym(loaded, "stand_in_entry")) : nullptr;
}

std::optional<Violation> execute(const Entry& entry, unsigned blocks, unsigned threads,
                                 unsigned dynamic_shared_bytes, const unsigned long long* arguments) {
    while (fibers.size() < threads) {
        Fiber& fiber = fibers.emplace_back();
        start(fiber, fibers.size());
    }
    kernel = &entry;
    kernel_arguments = arguments;
    *entry.barrier = yield;
    *entry.shuffle = shuffle;
    // Last to first, since code that relies on an order usually relies on the other one.
    for (unsigned block = blocks; block-- > 0;) {
        *entry.block = block;
        memset(entry.dynamic_shared, 0xff, dynamic_shared_bytes);
        for (unsigned finished = 0; finished < threads;) {
            for (unsigned thread = threads; thread-- > 0;) {
                *entry.thread = thread;
                Fiber& fiber = fibers[thread];
                fiber.finished = false;
                resume(fiber);
                finished += fiber.finished;
                if (shuffling && thread % WARP == 0)
                    if (const char* rule = complete_shuffles(thread, threads, finished)) return abandon("a shuffle", rule);
            }
            if (finished != 0 && finished != threads) return abandon("a barrier", "all the threads of the block");
        }
    }
    return std::nullopt;
}

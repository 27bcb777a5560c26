// Each thread of a block is a fiber. Built kernels are kept in FOLDER, beside the headers.
#include "execute.h"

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

struct Fiber {
    jmp_buf resume;
    bool finished;
};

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

bool execute(const Entry& entry, unsigned blocks, unsigned threads, unsigned dynamic_shared_bytes,
             const unsigned long long* arguments) {
    static auto& fibers = *new std::deque<Fiber>;
    while (fibers.size() < threads) {
        Fiber& fiber = fibers.emplace_back();
        start(fiber, fibers.size());
    }
    kernel = &entry;
    kernel_arguments = arguments;
    *entry.barrier = yield;
    // Last to first, since code that relies on an order usually relies on the other one.
    for (unsigned block = blocks; block-- > 0;) {
        *entry.block = block;
        memset(entry.dynamic_shared, 0xff, dynamic_shared_bytes);
        for (unsigned finished = 0; finished < threads;) {
            for (unsigned thread = threads; thread-- > 0;) {
                *entry.thread = thread;
                fibers[thread].finished = false;
                resume(fibers[thread]);
                finished += fibers[thread].finished;
            }
            if (finished != 0 && finished != threads) {
                // Some are stuck in the kernel, so none is used again.
                fibers.clear();
                return false;
            }
        }
    }
    return true;
}

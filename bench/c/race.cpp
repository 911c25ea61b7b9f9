/* C against C. `race WORK CONTENDER COUNT` prints the seconds that one operation took. */
#include <armsync.h>

#include <boost/interprocess/ipc/message_queue.hpp>
extern "C" {
#include <iceoryx_binding_c/api.h>
}

#include <chrono>
#include <cstdio>
#include <cstring>
#include <mqueue.h>
#include <pthread.h>
#include <string>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#define CHECK(condition) ((condition) ? (void)0 : (fprintf(stderr, "%s\n", #condition), _exit(1)))

struct Message {
    long number;
    char rest[64 - sizeof(long)];
};

/* Each queue's depth. Only root may raise a POSIX queue's past 10, unless the system allows it. */
static const long DEPTH = 256;
static const std::string NAME = "armsync-bench-" + std::to_string(getpid());

template <class Body> static double seconds_each(long count, Body body) {
    for (long i = 0; i < count / 10; i++)
        body(i);
    auto started = std::chrono::steady_clock::now();
    for (long i = count / 10; i < count / 10 + count; i++)
        body(i);
    return std::chrono::duration<double>(std::chrono::steady_clock::now() - started).count() /
           count;
}

/* Locks. */

static double lock_ours(long count) {
    armsync_mutex *mutex;
    CHECK(armsync_mutex_open(&mutex, NAME.c_str(), nullptr) == ARMSYNC_OK);
    armsync_unlink(NAME.c_str());
    return seconds_each(count, [=](long) {
        CHECK(!armsync_mutex_lock(mutex, ARMSYNC_FOREVER) && !armsync_mutex_unlock(mutex));
    });
}

static double lock_glibc(long count) {
    auto mutex = (pthread_mutex_t *)mmap(nullptr, 4096, PROT_READ | PROT_WRITE,
                                         MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    pthread_mutexattr_t kind;
    pthread_mutexattr_init(&kind);
    pthread_mutexattr_setpshared(&kind, PTHREAD_PROCESS_SHARED);
    pthread_mutexattr_setrobust(&kind, PTHREAD_MUTEX_ROBUST);
    pthread_mutex_init(mutex, &kind);
    return seconds_each(
        count, [=](long) { CHECK(!pthread_mutex_lock(mutex) && !pthread_mutex_unlock(mutex)); });
}

/* One way between two processes. Each process makes its own, by name. */

template <auto open> struct Ours {
    armsync_queue *queue;
    Ours(std::string name, bool) {
        armsync_options options = {};
        options.maxsize = DEPTH;
        CHECK(open(&queue, name.c_str(), &options) == ARMSYNC_OK);
    }
    static void remove(std::string name) { armsync_unlink(name.c_str()); }
    void send(const Message &message) {
        CHECK(!armsync_queue_put(queue, &message, sizeof message, ARMSYNC_FOREVER));
    }
    void receive(Message &message) {
        size_t size;
        CHECK(!armsync_queue_get(queue, &message, sizeof message, &size, ARMSYNC_FOREVER));
    }
};

struct Posix {
    mqd_t queue = -1;
    Posix(std::string name, bool) {
        for (long depth : {DEPTH, 10L}) {
            mq_attr sizes = {};
            sizes.mq_maxmsg = depth, sizes.mq_msgsize = sizeof(Message);
            if (queue < 0)
                queue = mq_open(("/" + name).c_str(), O_CREAT | O_RDWR, 0600, &sizes);
        }
        CHECK(queue >= 0);
    }
    static void remove(std::string name) { mq_unlink(("/" + name).c_str()); }
    void send(const Message &message) {
        CHECK(!mq_send(queue, (const char *)&message, sizeof message, 0));
    }
    void receive(Message &message) {
        CHECK(mq_receive(queue, (char *)&message, sizeof message, nullptr) > 0);
    }
};

struct Boost {
    boost::interprocess::message_queue queue;
    Boost(std::string name, bool)
        : queue(boost::interprocess::open_or_create, name.c_str(), DEPTH, sizeof(Message)) {}
    static void remove(std::string name) {
        boost::interprocess::message_queue::remove(name.c_str());
    }
    void send(const Message &message) { queue.send(&message, sizeof message, 0); }
    void receive(Message &message) {
        size_t size;
        unsigned priority;
        queue.receive(&message, sizeof message, size, priority);
    }
};

/* Its subscriber either sleeps in a wait set, or keeps its core and polls. */
template <bool polls> struct Iceoryx {
    iox_pub_storage_t publisher_memory;
    iox_sub_storage_t subscriber_memory;
    iox_ws_storage_t set_memory;
    iox_pub_t publisher;
    iox_sub_t subscriber;
    iox_ws_t set;
    Iceoryx(std::string name, bool sends) {
        iox_set_loglevel(Iceoryx_LogLevel_Off);
        iox_runtime_init(("bench" + std::to_string(getpid())).c_str());
        if (sends) {
            iox_pub_options_t options;
            iox_pub_options_init(&options);
            options.historyCapacity = 1; /* The first message may come before its subscriber. */
            publisher = iox_pub_init(&publisher_memory, name.c_str(), "a", "b", &options);
            return;
        }
        iox_sub_options_t options;
        iox_sub_options_init(&options);
        options.historyRequest = 1;
        subscriber = iox_sub_init(&subscriber_memory, name.c_str(), "a", "b", &options);
        if (!polls)
            iox_ws_attach_subscriber_state(set = iox_ws_init(&set_memory), subscriber,
                                           SubscriberState_HAS_DATA, 0, nullptr);
    }
    static void remove(std::string) {}
    void send(const Message &message) {
        void *chunk;
        CHECK(iox_pub_loan_chunk(publisher, &chunk, sizeof message) == AllocationResult_SUCCESS);
        iox_pub_publish_chunk(publisher, memcpy(chunk, &message, sizeof message));
    }
    void receive(Message &message) {
        const void *chunk;
        iox_notification_info_t news;
        uint64_t missed;
        while (iox_sub_take_chunk(subscriber, &chunk) != ChunkReceiveResult_SUCCESS)
            if (!polls)
                iox_ws_wait(set, &news, 1, &missed);
        memcpy(&message, chunk, sizeof message);
        iox_sub_release_chunk(subscriber, chunk);
    }
};

template <class Way> static double trade(long count, bool answers) {
    Message message = {};
    pid_t child = fork();
    alarm(120);
    Way in(NAME + (child ? "a" : "b"), false), out(NAME + (child ? "b" : "a"), true);
    double seconds = seconds_each(count, [&](long number) {
        message.number = number;
        if (!child)
            out.send(message);
        if (child || answers)
            in.receive(message);
        CHECK(message.number == number);
        if (child && answers)
            out.send(message);
    });
    if (!child) {
        if (!answers) /* It must not end first: a peer may give up what it has sent. */
            in.receive(message);
        exit(0);
    }
    if (!answers)
        out.send(message);
    int status;
    CHECK(waitpid(child, &status, 0) == child && status == 0);
    Way::remove(NAME + "a"), Way::remove(NAME + "b");
    return seconds;
}

int main(int, char **arguments) {
    std::string work = arguments[1], contender = arguments[2];
    long count = atol(arguments[3]);
    const struct {
        std::string name;
        double (*run)(long, bool);
    } ways[] = {{"Queue", trade<Ours<armsync_queue_open>>},
                {"SpscQueue", trade<Ours<armsync_spsc_queue_open>>},
                {"POSIX", trade<Posix>},
                {"Boost.Interprocess", trade<Boost>},
                {"iceoryx", trade<Iceoryx<false>>},
                {"iceoryx polling", trade<Iceoryx<true>>}};
    if (work == "lock")
        printf("%g\n", contender == "Mutex" ? lock_ours(count) : lock_glibc(count));
    for (auto &way : ways)
        if (way.name == contender)
            printf("%g\n", way.run(count, work == "trip"));
}

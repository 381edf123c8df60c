/* What client.c and server.c say to each other.
 *
 * A request is the struct below, and then the name. A reply is a 32-bit length, and then that many
 * bytes of a line of passwd or group. A length of 0 is a miss. */
#include <stdint.h>

#define SOCKET_FOLDER "/run/pwconform-test"
#define SOCKET_PATH SOCKET_FOLDER "/socket"

enum database { PASSWD, GROUP };

enum question {
    BY_NAME,
    BY_ID,
    BY_POSITION, /* The line with this index */
    BY_MEMBER,   /* Of the groups that list the name, the one with this index */
};

struct request {
    uint32_t database;
    uint32_t question;
    uint32_t number;
    uint32_t name_length;
};

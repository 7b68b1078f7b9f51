/* A libmodbus server for the driver's tests: "server tcp", or "server rtu PORT".
   It prints one line when it is ready: the TCP port, or 0. */
#include <arpa/inet.h>
#include <errno.h>
#include <modbus/modbus.h>
#include <stdio.h>
#include <string.h>

int main(int count, char **arguments) {
    int is_tcp = count < 3, port = 0;
    modbus_t *link = is_tcp ? modbus_new_tcp("127.0.0.1", 0)
                            : modbus_new_rtu(arguments[2], 19200, 'N', 8, 1);
    modbus_mapping_t *map = modbus_mapping_new(16, 16, 16, 16);
    uint16_t *inputs = map->tab_input_registers, *holding = map->tab_registers;
    uint8_t request[MODBUS_TCP_MAX_ADU_LENGTH];
    int listener = -1;

    modbus_set_slave(link, 7);
    inputs[0] = 12000;
    inputs[1] = (uint16_t)-205;
    MODBUS_SET_INT32_TO_INT16(inputs, 2, -100000);
    map->tab_input_bits[9] = 1;

    if (is_tcp) {
        struct sockaddr_in address;
        socklen_t size = sizeof address;
        listener = modbus_tcp_listen(link, 1);
        if (listener < 0 || getsockname(listener, (struct sockaddr *)&address, &size)) return 1;
        port = ntohs(address.sin_port);
    } else if (modbus_connect(link)) {
        return 1;
    }
    printf("%d\n", port);
    fflush(stdout);
    if (is_tcp) modbus_tcp_accept(link, &listener);

    for (;;) {
        int length = modbus_receive(link, request);
        if (length < 0 && errno < MODBUS_ENOBASE && errno != ETIMEDOUT) return 0;
        if (length <= 0) continue;
        /* What was written comes back changed, so that it must have been understood. */
        uint32_t bits = (uint32_t)holding[2] << 16 | holding[1];
        float number;
        memcpy(&number, &bits, sizeof number);
        inputs[4] = holding[0] + 1;
        inputs[5] = (uint16_t)(number * 100);
        inputs[6] = map->tab_bits[3] + 2 * map->tab_bits[4] + 4 * map->tab_bits[9];
        modbus_reply(link, request, length, map);
    }
}

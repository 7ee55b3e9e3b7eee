-- The tables of examples/tpcc.kdb. Money is in cents and rates are in ten-thousandths, since integers are
-- faster than `numeric`. Room on a page lets an update stay there, and then it changes no index.
CREATE TABLE warehouses (id int NOT NULL, tax int NOT NULL, ytd bigint NOT NULL) WITH (fillfactor = 10);

CREATE TABLE districts (
    warehouse int NOT NULL, id int NOT NULL, tax int NOT NULL, next_order int NOT NULL, ytd bigint NOT NULL
) WITH (fillfactor = 10);

CREATE TABLE customers (
    warehouse int NOT NULL, district int NOT NULL, id int NOT NULL, discount int NOT NULL,
    balance bigint NOT NULL, ytd_payment bigint NOT NULL, payments int NOT NULL, deliveries int NOT NULL,
    has_bad_credit bool NOT NULL, first text NOT NULL, last text NOT NULL, data text NOT NULL
) WITH (fillfactor = 80);

CREATE TABLE history (
    warehouse int NOT NULL, district int NOT NULL, home int NOT NULL, home_district int NOT NULL,
    customer int NOT NULL, amount bigint NOT NULL, paid timestamp NOT NULL
);

CREATE TABLE orders (
    warehouse int NOT NULL, district int NOT NULL, id int NOT NULL, customer int NOT NULL, lines int NOT NULL,
    carrier int, entered timestamp NOT NULL, is_local bool NOT NULL
) WITH (fillfactor = 90);

CREATE TABLE new_orders (warehouse int NOT NULL, district int NOT NULL, id int NOT NULL);

CREATE TABLE order_lines (
    warehouse int NOT NULL, district int NOT NULL, order_id int NOT NULL, number int NOT NULL, item int NOT NULL,
    supplier int NOT NULL, quantity int NOT NULL, amount int NOT NULL, delivered timestamp
) WITH (fillfactor = 80);

CREATE TABLE items (id int NOT NULL, price int NOT NULL, name text NOT NULL);

CREATE TABLE stock (
    warehouse int NOT NULL, item int NOT NULL, quantity int NOT NULL, ytd int NOT NULL, orders int NOT NULL,
    remote_orders int NOT NULL
) WITH (fillfactor = 80);

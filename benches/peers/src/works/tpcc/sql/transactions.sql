-- The transactions of examples/tpcc.kdb. `w`, `d` and `c` are a warehouse, a district and a customer.
-- The `bigint`s of each reply are compared with Klaim-DB's.

CREATE FUNCTION new_order(
    w int, d int, c int, wanted int[], suppliers int[], quantities int[], OUT entered_id bigint, OUT total bigint
) LANGUAGE plpgsql AS $$
DECLARE
    o int;
    taxes int;
    rebate int;
    known int;
    net bigint;
BEGIN
    UPDATE districts SET next_order = next_order + 1 WHERE warehouse = w AND id = d
    RETURNING
        next_order - 1,
        tax + (SELECT tax FROM warehouses WHERE id = w),
        (SELECT discount FROM customers WHERE warehouse = w AND district = d AND id = c)
    INTO STRICT o, taxes, rebate;
    IF rebate IS NULL THEN RAISE no_data_found USING MESSAGE = 'no such customer'; END IF;

    INSERT INTO orders VALUES (w, d, o, c, cardinality(wanted), NULL, now(), w = ALL (suppliers));
    INSERT INTO new_orders VALUES (w, d, o);
    WITH supplied AS (
        UPDATE stock s SET
            quantity = s.quantity - l.quantity + CASE WHEN s.quantity - l.quantity < 10 THEN 91 ELSE 0 END,
            ytd = ytd + l.quantity,
            orders = orders + 1,
            remote_orders = remote_orders + (l.supplier <> w)::int
        FROM unnest(wanted, suppliers, quantities) WITH ORDINALITY l (item, supplier, quantity, number)
        WHERE s.warehouse = l.supplier AND s.item = l.item
        RETURNING l.*
    ), stored AS (
        INSERT INTO order_lines
        SELECT w, d, o, number, item, supplier, quantity, quantity * price FROM supplied JOIN items ON id = item
        RETURNING amount
    )
    SELECT count(*), sum(amount) INTO known, net FROM stored;
    IF known < cardinality(wanted) THEN RAISE no_data_found USING MESSAGE = 'no such item'; END IF;

    entered_id := o;
    total := (net * (10000 - rebate) * (10000 + taxes) + 50000000) / 100000000;
END $$;

CREATE FUNCTION middle_customer(w int, d int, last_name text) RETURNS int LANGUAGE plpgsql STABLE AS $$
DECLARE
    namesakes int[] := ARRAY(
        SELECT id FROM customers WHERE warehouse = w AND district = d AND last = last_name ORDER BY first, id
    );
BEGIN
    RETURN namesakes[(cardinality(namesakes) + 1) / 2];
END $$;

CREATE FUNCTION payment(
    w int, d int, home_w int, home_d int, c int, last_name text, cents bigint,
    OUT payer bigint, OUT new_balance bigint
) LANGUAGE plpgsql AS $$
BEGIN
    -- The row that most transactions want comes first, so that one that must start again has done little.
    UPDATE warehouses SET ytd = ytd + cents WHERE id = w;
    UPDATE districts SET ytd = ytd + cents WHERE warehouse = w AND id = d;
    IF NOT FOUND THEN RAISE no_data_found USING MESSAGE = 'no such district'; END IF;
    IF c IS NULL THEN c := middle_customer(home_w, home_d, last_name); END IF;
    UPDATE customers SET
        balance = balance - cents,
        ytd_payment = ytd_payment + cents,
        payments = payments + 1,
        data = CASE WHEN has_bad_credit THEN left(format('w%s %s %s;', w, d, cents * 0.01) || data, 500) ELSE data END
    WHERE warehouse = home_w AND district = home_d AND id = c
    RETURNING id, balance INTO STRICT payer, new_balance;
    INSERT INTO history VALUES (w, d, home_w, home_d, c, cents, now());
END $$;

CREATE FUNCTION order_status(w int, d int, c int, last_name text)
RETURNS TABLE (order_id bigint, item bigint, supplier int, quantity bigint, amount bigint, delivered timestamp)
LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF c IS NULL THEN c := middle_customer(w, d, last_name); END IF;
    RETURN QUERY
    SELECT l.order_id::bigint, l.item::bigint, l.supplier, l.quantity::bigint, l.amount::bigint, l.delivered
    FROM order_lines l
    WHERE warehouse = w AND district = d AND l.order_id = (
        SELECT id FROM orders WHERE warehouse = w AND district = d AND customer = c ORDER BY id DESC LIMIT 1
    )
    ORDER BY number;
END $$;

CREATE FUNCTION delivery(w int, chosen_carrier int) RETURNS TABLE (in_district bigint, delivered_id bigint)
LANGUAGE plpgsql AS $$
BEGIN
    RETURN QUERY
    WITH oldest AS MATERIALIZED (
        SELECT d.id AS district, (SELECT min(id) FROM new_orders WHERE warehouse = w AND district = d.id) AS id
        FROM districts d WHERE warehouse = w
    ), taken AS (
        DELETE FROM new_orders n USING oldest o WHERE n.warehouse = w AND n.district = o.district AND n.id = o.id
        RETURNING n.district, n.id
    ), carried AS (
        UPDATE orders o SET carrier = chosen_carrier FROM taken t
        WHERE o.warehouse = w AND o.district = t.district AND o.id = t.id
        RETURNING o.district, o.id, o.customer
    ), dated AS (
        UPDATE order_lines l SET delivered = now() FROM taken t
        WHERE l.warehouse = w AND l.district = t.district AND l.order_id = t.id
        RETURNING l.district, l.amount
    ), billed AS (
        UPDATE customers c SET
            balance = balance + (SELECT sum(amount) FROM dated WHERE district = o.district),
            deliveries = deliveries + 1
        FROM carried o WHERE c.warehouse = w AND c.district = o.district AND c.id = o.customer
    )
    SELECT district::bigint, id::bigint FROM taken ORDER BY district;
END $$;

CREATE FUNCTION stock_level(w int, d int, threshold int) RETURNS bigint LANGUAGE plpgsql STABLE AS $$
DECLARE
    next_id int;
BEGIN
    SELECT next_order INTO STRICT next_id FROM districts WHERE warehouse = w AND id = d;
    RETURN (
        SELECT count(*) FROM stock WHERE warehouse = w AND quantity < threshold AND item = ANY (ARRAY(
            SELECT item FROM order_lines
            WHERE warehouse = w AND district = d AND order_id >= next_id - 20 AND order_id < next_id
        ))
    );
END $$;

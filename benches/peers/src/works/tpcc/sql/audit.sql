-- The conditions and the sums of `audit` in examples/tpcc.kdb, for every warehouse.
CREATE FUNCTION audit() RETURNS TABLE (taken bigint, paid bigint, ordered bigint, supplied bigint)
LANGUAGE plpgsql STABLE AS $$
BEGIN
    ASSERT (
        SELECT bool_and((
            ytd = in_history AND latest = next_order - 1 AND announced = stored AND billed = owed
            AND coalesce(newest = latest AND waiting = newest - oldest + 1, true)
            AND coalesce(waiting, 0) = undelivered
        ) IS TRUE)
        FROM (SELECT warehouse, id AS district, ytd, next_order FROM districts) d
        NATURAL LEFT JOIN (SELECT warehouse, district, sum(amount) AS in_history FROM history GROUP BY 1, 2) h
        NATURAL LEFT JOIN (
            SELECT warehouse, district, max(id) AS latest, sum(lines) AS announced,
                count(*) - count(carrier) AS undelivered
            FROM orders GROUP BY 1, 2
        ) o
        NATURAL LEFT JOIN (
            SELECT warehouse, district, count(*) AS waiting, min(id) AS oldest, max(id) AS newest
            FROM new_orders GROUP BY 1, 2
        ) n
        NATURAL LEFT JOIN (
            SELECT warehouse, district, count(*) AS stored, sum(amount) FILTER (WHERE delivered IS NOT NULL) AS billed
            FROM order_lines GROUP BY 1, 2
        ) l
        NATURAL LEFT JOIN (SELECT warehouse, district, sum(balance + ytd_payment) AS owed FROM customers GROUP BY 1, 2) c
    ), 'a district is inconsistent';
    ASSERT (
        SELECT bool_and(ytd = (SELECT sum(ytd) FROM districts WHERE warehouse = w.id)) FROM warehouses w
    ), 'a warehouse differs from its districts';

    RETURN QUERY
    SELECT w.ytd, c.sum::bigint, l.sum, s.sum
    FROM (SELECT id AS warehouse, ytd FROM warehouses) w
    JOIN (SELECT warehouse, sum(ytd_payment) FROM customers GROUP BY 1) c USING (warehouse)
    JOIN (SELECT warehouse, sum(quantity) FROM order_lines GROUP BY 1) l USING (warehouse)
    JOIN (SELECT warehouse, sum(ytd) FROM stock GROUP BY 1) s USING (warehouse)
    ORDER BY warehouse;
END $$;

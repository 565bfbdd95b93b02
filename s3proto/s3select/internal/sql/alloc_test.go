//go:build !race

package sql

import "testing"

func TestRowsDoNotAllocate(t *testing.T) {
	for _, list := range []string{
		"price > 99.5, name = 'x', n < ten, day > `2017T`, n IN (1, 2), name IN ('a'), f BETWEEN 1 AND i, flag AND nil",
		"i * 2 + n, f / 3, price * 1.19 - 1, price % 2",
		"price / 8",
		"price / 7",
		"CAST(price AS FLOAT), CAST(price AS INT), CAST(f AS DECIMAL(9,3)), CAST(day AS TIMESTAMP), CAST(i AS STRING)",
		"CAST(price + 1 AS STRING)",
		"name LIKE '%o_ A%', name LIKE name, UPPER(name) || LOWER(name), TRIM(n), SUBSTRING(name, 2, n), CHAR_LENGTH(name)",
		"TO_STRING(DATE_ADD(month, 1, day), 'y MMM d X'), EXTRACT(DAY FROM day), DATE_DIFF(day, day, UTCNOW())",
		"COUNT(*), SUM(price), AVG(price), SUM(f), MIN(price), MAX(name), MAX(price * 2)",
	} {
		q := mustParse(t, "SELECT "+list+" FROM S3Object WHERE price < 99.5")
		row := rowFor(q, sample())
		allocations := testing.AllocsPerRun(100, func() {
			ok, err := q.Match(row)
			if ok && q.Aggregates() {
				err = q.Accumulate(row)
			} else if ok {
				_, err = q.Project(row)
			}
			if !ok || err != nil {
				t.Fatal(list, ok, err)
			}
		})
		if allocations != 0 {
			t.Errorf("%s: %v allocations a row", list, allocations)
		}
	}
}

"""The joins and filters of some TPC-DS queries, each with a plain total in place of its report.

A query is written once, against any ``merge``. Filters come before joins, and the most selective
join first, as a careful Dask user would write it.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

Frame = Any


class Query(NamedTuple):
    shape: str
    #: A function of ``read(table)`` and ``join(left, right, left_on, right_on, how="inner")``.
    frames: Callable[..., Frame]
    #: The result is the count of rows and the sum of ``value`` for each ``group``.
    group: str
    value: str
    sql: str


def q3(read: Any, join: Any) -> Frame:
    item, date = read("item"), read("date_dim")
    sales = join(read("store_sales"), item[item.i_manufact_id == 128], "ss_item_sk", "i_item_sk")
    return join(sales, date[date.d_moy == 11], "ss_sold_date_sk", "d_date_sk")


def q7(read: Any, join: Any) -> Frame:
    people, date, promotion = read("customer_demographics"), read("date_dim"), read("promotion")
    people = people[
        (people.cd_gender == "M")
        & (people.cd_marital_status == "S")
        & (people.cd_education_status == "College")
    ]
    quiet = promotion[(promotion.p_channel_email == "N") | (promotion.p_channel_event == "N")]
    sales = join(read("store_sales"), people, "ss_cdemo_sk", "cd_demo_sk")
    sales = join(sales, date[date.d_year == 2000], "ss_sold_date_sk", "d_date_sk")
    sales = join(sales, quiet, "ss_promo_sk", "p_promo_sk")
    return join(sales, read("item"), "ss_item_sk", "i_item_sk")


def q19(read: Any, join: Any) -> Frame:
    item, date = read("item"), read("date_dim")
    november = date[(date.d_moy == 11) & (date.d_year == 1998)]
    sales = join(read("store_sales"), item[item.i_manager_id == 8], "ss_item_sk", "i_item_sk")
    sales = join(sales, november, "ss_sold_date_sk", "d_date_sk")
    sales = join(sales, read("customer"), "ss_customer_sk", "c_customer_sk")
    sales = join(sales, read("customer_address"), "c_current_addr_sk", "ca_address_sk")
    return join(sales, read("store"), "ss_store_sk", "s_store_sk")


def q25(read: Any, join: Any) -> Frame:
    date = read("date_dim")
    april = date[(date.d_moy == 4) & (date.d_year == 2001)][["d_date_sk"]]
    later = date[(date.d_moy >= 4) & (date.d_moy <= 10) & (date.d_year == 2001)][["d_date_sk"]]
    sales = join(read("store_sales"), april, "ss_sold_date_sk", "d_date_sk")
    returns = join(read("store_returns"), later, "sr_returned_date_sk", "d_date_sk")
    catalog = join(read("catalog_sales"), later, "cs_sold_date_sk", "d_date_sk")
    sales = join(
        sales,
        returns.dropna(subset=["sr_customer_sk"]),
        ["ss_customer_sk", "ss_item_sk", "ss_ticket_number"],
        ["sr_customer_sk", "sr_item_sk", "sr_ticket_number"],
    )
    sales = join(
        sales, catalog, ["sr_customer_sk", "sr_item_sk"], ["cs_bill_customer_sk", "cs_item_sk"]
    )
    sales = join(sales, read("store"), "ss_store_sk", "s_store_sk")
    return join(sales, read("item"), "ss_item_sk", "i_item_sk")


def q40(read: Any, join: Any) -> Frame:
    item, date = read("item"), read("date_dim")
    price = item.i_current_price.astype(float)
    # Thirty days either side of 11 March 2000.
    days = date[(date.d_date_sk >= 2451585) & (date.d_date_sk <= 2451645)]
    sales = join(read("catalog_sales"), days, "cs_sold_date_sk", "d_date_sk")
    sales = join(sales, item[(price > 0.985) & (price < 1.495)], "cs_item_sk", "i_item_sk")
    sales = join(
        sales,
        read("catalog_returns"),
        ["cs_order_number", "cs_item_sk"],
        ["cr_order_number", "cr_item_sk"],
        "left",
    )
    return join(sales, read("warehouse"), "cs_warehouse_sk", "w_warehouse_sk")


def q50(read: Any, join: Any) -> Frame:
    date = read("date_dim")
    august = date[(date.d_year == 2001) & (date.d_moy == 8)][["d_date_sk"]]
    returns = join(read("store_returns"), august, "sr_returned_date_sk", "d_date_sk")
    sales = join(
        read("store_sales"),
        returns.dropna(subset=["sr_customer_sk"]),
        ["ss_ticket_number", "ss_item_sk", "ss_customer_sk"],
        ["sr_ticket_number", "sr_item_sk", "sr_customer_sk"],
    )
    sales = join(sales, date, "ss_sold_date_sk", "d_date_sk")
    return join(sales, read("store"), "ss_store_sk", "s_store_sk")


def q93(read: Any, join: Any) -> Frame:
    reason = read("reason")
    returns = join(
        read("store_returns"), reason[reason.r_reason_sk == 28], "sr_reason_sk", "r_reason_sk"
    )
    return join(
        read("store_sales"),
        returns,
        ["ss_item_sk", "ss_ticket_number"],
        ["sr_item_sk", "sr_ticket_number"],
    )


QUERIES = {
    "3": Query(
        "star, 2 joins",
        q3,
        "d_year",
        "ss_ext_sales_price",
        """store_sales, item, date_dim where ss_item_sk = i_item_sk and ss_sold_date_sk = d_date_sk
        and i_manufact_id = 128 and d_moy = 11""",
    ),
    "7": Query(
        "star, 4 joins",
        q7,
        "i_item_id",
        "ss_quantity",
        """store_sales, customer_demographics, date_dim, promotion, item
        where ss_cdemo_sk = cd_demo_sk and ss_sold_date_sk = d_date_sk and ss_promo_sk = p_promo_sk
        and ss_item_sk = i_item_sk and cd_gender = 'M' and cd_marital_status = 'S'
        and cd_education_status = 'College' and d_year = 2000
        and (p_channel_email = 'N' or p_channel_event = 'N')""",
    ),
    "19": Query(
        "snowflake, 5 joins",
        q19,
        "i_brand_id",
        "ss_ext_sales_price",
        """store_sales, item, date_dim, customer, customer_address, store
        where ss_item_sk = i_item_sk and ss_sold_date_sk = d_date_sk
        and ss_customer_sk = c_customer_sk and c_current_addr_sk = ca_address_sk
        and ss_store_sk = s_store_sk and i_manager_id = 8 and d_moy = 11 and d_year = 1998""",
    ),
    "25": Query(
        "three facts, 7 joins",
        q25,
        "i_item_id",
        "cs_net_profit",
        """store_sales, store_returns, catalog_sales, date_dim a, date_dim b, date_dim c, store,
        item where ss_sold_date_sk = a.d_date_sk and a.d_moy = 4 and a.d_year = 2001
        and sr_returned_date_sk = b.d_date_sk and b.d_moy between 4 and 10 and b.d_year = 2001
        and cs_sold_date_sk = c.d_date_sk and c.d_moy between 4 and 10 and c.d_year = 2001
        and ss_customer_sk = sr_customer_sk and ss_item_sk = sr_item_sk
        and ss_ticket_number = sr_ticket_number and sr_customer_sk = cs_bill_customer_sk
        and sr_item_sk = cs_item_sk and ss_store_sk = s_store_sk and ss_item_sk = i_item_sk""",
    ),
    "40": Query(
        "two facts (left join), 4 joins",
        q40,
        "w_warehouse_id",
        "cr_refunded_cash",
        """catalog_sales left join catalog_returns
        on cs_order_number = cr_order_number and cs_item_sk = cr_item_sk, date_dim, item, warehouse
        where cs_sold_date_sk = d_date_sk and d_date between date '2000-02-10' and date '2000-04-10'
        and cs_item_sk = i_item_sk and i_current_price between 0.99 and 1.49
        and cs_warehouse_sk = w_warehouse_sk""",
    ),
    "50": Query(
        "two facts, 4 joins",
        q50,
        "s_store_id",
        "ss_sold_date_sk",
        """store_sales, store_returns, date_dim a, date_dim b, store
        where sr_returned_date_sk = b.d_date_sk and b.d_year = 2001 and b.d_moy = 8
        and ss_ticket_number = sr_ticket_number and ss_item_sk = sr_item_sk
        and ss_customer_sk = sr_customer_sk and ss_sold_date_sk = a.d_date_sk
        and ss_store_sk = s_store_sk""",
    ),
    "93": Query(
        "two facts, 2 joins",
        q93,
        "ss_customer_sk",
        "ss_sales_price",
        """store_sales, store_returns, reason where sr_reason_sk = r_reason_sk and r_reason_sk = 28
        and ss_item_sk = sr_item_sk and ss_ticket_number = sr_ticket_number""",
    ),
}
